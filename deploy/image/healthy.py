"""Exit with 0 if a URL answers 200: `healthy.py URL`. It uses no proxy, and gives Prefect's login if there is one."""

import base64
import os
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

if __name__ == "__main__":
    url, login = urlsplit(sys.argv[1]), os.environ.get("PREFECT_API_AUTH_STRING")
    headers = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"} if login else {}
    connection = HTTPConnection(url.netloc, timeout=4)
    connection.request("GET", url.path, headers=headers)
    status = connection.getresponse().status
    sys.exit(0 if status == 200 else f"status {status}")
