import asyncio

import httpx
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse

from surrogate_flows.orchestration import replay


def post_to_a_server_that_is_busy(times):
    app, bodies = FastAPI(), []
    app.add_exception_handler(Exception, lambda request, error: JSONResponse({}, status_code=503))

    @app.post("/")
    async def write(request: Request):
        bodies.append(await request.json())
        if len(bodies) <= times:
            raise OSError("database is locked")
        return bodies[-1]

    async def post():
        transport = httpx.ASGITransport(replay.Replaying(app), raise_app_exceptions=False)
        async with httpx.AsyncClient(transport=transport) as client:
            return await client.post("http://127.0.0.1/", json={"a": 1})

    return asyncio.run(post()), bodies


def test_a_request_that_meets_a_busy_database_is_tried_again_with_its_body():
    answer, bodies = post_to_a_server_that_is_busy(2)
    assert (answer.status_code, answer.json(), bodies) == (200, {"a": 1}, [{"a": 1}] * 3)


def test_a_database_that_stays_busy_is_reported_to_the_client(monkeypatch):
    monkeypatch.setattr(replay, "_PAUSES", (0, 0))
    answer, bodies = post_to_a_server_that_is_busy(100)
    assert (answer.status_code, len(bodies)) == (503, 3)
