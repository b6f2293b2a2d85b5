"""A web server for one page, on this computer alone.

It answers from a fixed table of addresses, so no request names a file. Other sites that the user has open
can reach loopback too: their requests are told by `Origin` and `Sec-Fetch-Site`, and a name that was
pointed at 127.0.0.1 by `Host`.
"""

import json
import math
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from waketrack.core.errors import SettingsError, WaketrackError

LOOPBACK = "127.0.0.1"
_OWN_NAMES = (LOOPBACK, "localhost")
_HEADERS = {
    # Bokeh sets styles from its script, and has its icons as data.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; "
        "img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class Document(NamedTuple):
    """A part of the page that never changes."""

    kind: str
    content: bytes


class Question(NamedTuple):
    """A function that answers in JSON, the type of each number that it takes, and those that it needs."""

    answer: Callable[..., Any]
    takes: Mapping[str, type[int] | type[float]] = {}
    needs: frozenset[str] = frozenset()


class PageServer(ThreadingHTTPServer):
    """Serves `routes` by their paths. Questions are answered one at a time, as netCDF is not thread-safe."""

    # On Windows, reusing an address would let two programs share the port.
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, routes: Mapping[str, Document | Question], port: int) -> None:
        self.routes, self.answering = routes, threading.Lock()
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except (OSError, OverflowError) as error:
            cause = f"port {port} cannot be used ({getattr(error, 'strerror', None) or error})"
            raise SettingsError(None, cause, "Give another, or none for any free one") from error

    def server_bind(self) -> None:
        """Without the look-up of this computer's name that `HTTPServer` adds, which stalls off line."""
        TCPServer.server_bind(self)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 30

    def handle(self) -> None:
        with suppress(ConnectionError):  # The tab was closed.
            super().handle()

    def log_message(self, *_: Any) -> None:
        """Requests are not news."""

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        route = self.server.routes.get(path)
        if not self._is_own(path):
            self._refuse(HTTPStatus.FORBIDDEN, "Only the explorer's own page is served.")
        elif route is None:
            self._refuse(HTTPStatus.NOT_FOUND, "The explorer has no such page.")
        elif isinstance(route, Document):
            self._send(HTTPStatus.OK, route)
        else:
            self._answer(route, query)

    def _is_own(self, path: str) -> bool:
        # Any port, since a tunnel from another computer may end on another one.
        hosts = self.headers.get_all("Host", [])
        name, _, port = (hosts[0] if len(hosts) == 1 else "").lower().partition(":")
        if name not in _OWN_NAMES or (port and not port.isdecimal()):
            return False
        if self.headers.get("Origin", own := f"http://{hosts[0]}") != own:
            return False
        # A link, as in a notebook, may lead to the page. It cannot read it.
        followed = path == "/" and self.headers.get("Sec-Fetch-Dest") == "document"
        return followed or self.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")

    def _answer(self, question: Question, query: str) -> None:
        try:
            numbers = {name: question.takes[name](text) for name, text in parse_qsl(query)}
            if not (question.needs <= numbers.keys() and all(map(math.isfinite, numbers.values()))):
                raise ValueError(query)
        except (KeyError, ValueError, OverflowError):
            return self._refuse(HTTPStatus.BAD_REQUEST, "The explorer does not understand this request.")
        try:
            with self.server.answering:
                text = json.dumps(question.answer(**numbers), allow_nan=False)
        except WaketrackError as error:
            return self._refuse(HTTPStatus.UNPROCESSABLE_ENTITY, str(error))
        except Exception:
            traceback.print_exc()
            return self._refuse(
                HTTPStatus.INTERNAL_SERVER_ERROR, "This cannot be shown; the terminal says why."
            )
        return self._send(HTTPStatus.OK, Document("application/json", text.encode()))

    def _refuse(self, status: HTTPStatus, text: str) -> None:
        self._send(status, Document("text/plain", text.encode(errors="backslashreplace")))

    def _send(self, status: HTTPStatus, document: Document) -> None:
        self.send_response(status)
        sizes = {"Content-Type": f"{document.kind}; charset=utf-8", "Content-Length": len(document.content)}
        for name, value in (_HEADERS | sizes).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(document.content)
