"""Keep requests to this machine away from the site's proxy, in libraries that take proxies from the environment alone.

Python reads a proxy variable whatever the case of its scheme, and the last that ends in `_proxy` wins. So `No_proxy`
extends the user's list for Python, while the user's own variables reach every simulator untouched.
"""

import contextlib
import ipaddress
import os
import threading
import urllib.request
from collections.abc import Iterator
from urllib.parse import urlsplit

import httpx

_changing = threading.Lock()
_users: list[str] = []
"""The address of each study of this process that is `exempted` now."""
_before: dict[str, str | None] = {}


def is_loopback(url: str) -> bool:
    try:
        host = urlsplit(url).hostname or ""
        if host.rstrip(".").rpartition(".")[2] == "localhost":
            return True
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return address.is_loopback or address.is_unspecified


def exemption(url: str) -> dict[str, str]:
    """The variables that send requests for `url` past the proxies, if it is on this machine and there are any."""
    proxies = urllib.request.getproxies()
    exempt = proxies.pop("no", "")
    if not proxies or not is_loopback(url) or exempt == "*":
        return {}
    variables = {"No_proxy": ",".join(filter(None, [exempt, urlsplit(url).hostname]))}
    from_system = not urllib.request.getproxies_environment()  # On macOS, any variable hides the system's settings.
    for scheme in proxies.keys() & {"http", "https", "all"}:
        if not _is_usable(proxies[scheme]):
            variables[f"{scheme.capitalize()}_proxy"] = ""
        elif from_system:
            variables[f"{scheme.capitalize()}_proxy"] = proxies[scheme]
    return variables


@contextlib.contextmanager
def exempted(url: str) -> Iterator[None]:
    """Put the `exemption` in this process's environment for a while."""
    with _changing:
        _users.append(url)
        for name, value in exemption(url).items():
            _before.setdefault(name, os.environ.get(name))
            os.environ[name] = value
    try:
        yield
    finally:
        with _changing:
            _users.remove(url)
            while _before and not _users:
                name, old = _before.popitem()
                if old is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = old


def _is_usable(proxy: str) -> bool:
    """With a proxy that it cannot speak to, such as most SOCKS ones, httpx makes no client even for exempt hosts."""
    try:
        httpx.HTTPTransport(proxy=httpx.Proxy(proxy if "://" in proxy else f"http://{proxy}"), verify=False).close()
    except (ImportError, ValueError, httpx.InvalidURL):
        return False
    return True
