"""Tables of users' text, in both of Prefect's UIs."""

import json

import httpx
import pytest

from surrogate_flows.orchestration.artifacts import table

TYPED = ["**bold**", "__init__", "<b>b</b>", "a|b", "[x](y)", "![x](y)", "`c` \\ &amp;", "# 1", "www.x.invalid", "1."]


def test_numbers_and_words_stay_a_table():
    kind, data = table([{"eval_id": 3, "f": -1.5e-7, "g": 1e20, "mesh size": "very-fine"}])
    assert (kind, json.loads(data)) == (
        "table",
        [{"eval_id": "3", "f": "-1.5e-07", "g": "1e+20", "mesh size": "very-fine"}],
    )


def test_a_huge_table_keeps_its_first_rows():
    data = table([{"id": id, "text": "x" * 100_000} for id in range(100)])[1]
    assert len(data) < 1 << 20
    assert json.loads(data)[0]["id"] == "0"


@pytest.mark.parametrize("ui", ["v1", "v2"])
def test_cells_and_column_names_show_as_typed(ui, prefect_api, need, tmp_path):
    from playwright.sync_api import sync_playwright

    kind, data = table([{"*name*": text, "<i>n</i>": 0.5} for text in TYPED])
    id = httpx.post(f"{prefect_api}/artifacts/", json={"type": kind, "data": data}, timeout=60).json()["id"]
    root = prefect_api.removesuffix("/api")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=need("chromium")) as browser:
        page = browser.new_page()
        page.route(lambda url: not url.startswith(root), lambda route: route.abort())
        page.context.add_cookies([{"name": "prefect_ui_version", "value": ui, "url": root}])
        page.goto(f"{root}{'/v2' * (ui == 'v2')}/artifacts/artifact/{id}")
        page.wait_for_selector("table td", timeout=120_000)
        page.screenshot(path=tmp_path / "table.png")
        assert ("/v2/" in page.url) == (ui == "v2")
        shown = [text.replace("\N{WORD JOINER}", "").strip() for text in page.locator("th, td").all_text_contents()]
        assert shown == ["*name*", "<i>n</i>", *(cell for text in TYPED for cell in (text, "0.5"))]
        assert page.locator("table").locator("a, img, b, i, em, strong, code").count() == 0
