import socket

import pytest

from surrogate_flows.system import accounts


@pytest.fixture(params=["kernel", "table", "processes"])
def listener(request, monkeypatch):
    """A port, with each of the three ways to look up an account in turn."""
    if request.param == "table":
        monkeypatch.setattr(accounts, "_owner", accounts._listed_owner)
    elif request.param == "processes":
        monkeypatch.setattr(accounts.sys, "platform", "darwin")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        yield server


def test_the_owner_is_admitted_and_sent_nothing(listener):
    with socket.create_connection(listener.getsockname()) as client:
        with listener.accept()[0] as connection:
            assert accounts.admit(connection)
        assert client.recv(100) == b""


def test_another_account_is_refused_and_told_why(listener, stranger):
    from concurrent.futures import ThreadPoolExecutor

    code = f"print(socket.create_connection({listener.getsockname()}).recv(1000))"
    with ThreadPoolExecutor() as threads:
        asked = threads.submit(stranger, code)
        with listener.accept()[0] as connection:
            assert not accounts.admit(connection)
        assert "403 Forbidden" in asked.result().stdout
        assert "belongs to another account" in asked.result().stdout


def test_a_request_whose_sender_has_already_left_does_not_pass_for_root(listener, stranger):
    assert stranger(f"socket.create_connection({listener.getsockname()}).send(b'DELETE /')").returncode == 0
    with listener.accept()[0] as connection:
        assert not accounts.admit(connection)


def test_an_owner_other_than_root_is_admitted(stranger):
    code = """
        server = socket.create_server(("127.0.0.1", 0))
        client = socket.create_connection(server.getsockname())
        print(surrogate_flows.system.accounts.admit(server.accept()[0]))
    """
    assert stranger(code, "socket, encodings.idna, surrogate_flows.system.accounts").stdout == "True\n"
