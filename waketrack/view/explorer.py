"""The explorer: a page on this computer that shows any block or snapshot of a campaign.

`explore` opens the files and starts a small server, which hands out the page, its empty `plots`, and the
`answers` to its questions. It answers from a fixed table of addresses, so no request names a file.
Other sites that the user has open can reach loopback too: their requests are told by `Origin` and
`Sec-Fetch-Site`, and a name that was pointed at 127.0.0.1 by `Host`.
"""

import json
import math
import sys
import threading
import traceback
import webbrowser
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files as package_files
from importlib.util import find_spec
from socketserver import TCPServer
from typing import Any, NamedTuple, Self
from urllib.parse import parse_qsl

from waketrack.core.errors import SettingsError, WaketrackError
from waketrack.core.result import Result
from waketrack.core.times import Moment
from waketrack.io.paths import Files
from waketrack.scenes.read import block_at, chosen_turbine, open_recording
from waketrack.scenes.scene import FIELDS
from waketrack.view.answers import Answers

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


class ViewSummary(Result):
    """Where the explorer is, or what was written instead."""

    address: str | None = None
    """Of the page. It is printed as soon as the page can be opened, and the command then goes on serving."""
    figure: str | None = None
    """The picture file."""
    animation: str | None = None
    """The animation file."""
    frames: int | None = None
    """Number of frames in the animation."""


class Explorer:
    """A running explorer, from `explore`. Used in a `with` block, it stops at the block's end.

    Attributes
    ----------
    address : str
        What to open in a browser on this computer.
    """

    def __init__(self, server: PageServer, answers: Answers) -> None:
        self.address = f"http://{LOOPBACK}:{server.server_address[1]}/"
        self._server, self._answers = server, answers
        self._thread = threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True)
        self._thread.start()

    def wait(self) -> None:
        """Return only when the explorer has been closed; Ctrl-C raises KeyboardInterrupt."""
        while self._thread.is_alive():
            self._thread.join(0.5)  # Windows does not interrupt an endless wait.

    def close(self) -> None:
        """Stop serving, and close the files."""
        self._server.shutdown()
        self._server.server_close()
        with self._server.answering:
            self._answers.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.address}>"


def explore(
    files: Files,
    time: Moment | None = None,
    *,
    turbine: str | None = None,
    settings: Mapping[str, object] | None = None,
    port: int = 0,
    browser: bool = True,
    progress: bool = False,
) -> Explorer:
    """Start the explorer: a page with the campaign's timeline, and the scans of any block or snapshot.

    It is served from a thread of this process, to this computer alone, and needs no internet. Blocks are
    read when they are opened, and nothing is written. Needs the extra `view`. The netCDF library is not
    thread-safe, so do not read such files in this process while the page is in use.

    Parameters
    ----------
    files : str, Path or list of them
        A result of `waketrack track`, whose inputs are found as by `result_settings`; or, before any
        tracking, lidar files, folders or globs, or a campaign.toml that names them.
    time : str, datetime or datetime64, optional
        A time in the block to open with, UTC unless a zone is given. By default the first block.
    turbine : str, optional
        Whose wake to open with, in the result of a ground lidar.
    settings : dict, optional
        For bare scans, nested like campaign.toml: how to read and clean them, and the rotor's diameter.
    port : int, default 0
        0 takes any free one.
    browser : bool, default True
        Open the page in the default browser.
    progress : bool, default False
        Show on stderr the progress of reading the files' times.

    Returns
    -------
    Explorer
        With the page's `address`. It runs until its `close`, or the end of the program; see its `wait`.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = simulate.write_campaign(simulate.Scenario(blocks=1, snapshot_seconds=60), folder)
    ...     with explore(written.settings_file, browser=False) as explorer:
    ...         explorer.address.startswith("http://127.0.0.1:")
    True
    """
    if find_spec("bokeh") is None:
        raise WaketrackError(
            None, "the explorer needs Bokeh", 'Install it with pip install "waketrack[view]"'
        )
    with ExitStack() as stack:
        recording = stack.enter_context(open_recording(files, settings, progress))
        answers = Answers(recording, block_at(recording, time), chosen_turbine(recording, turbine))
        stack.callback(answers.close)
        whole_numbers = dict.fromkeys(("block", "turbine", "snapshot", "line_of_sight"), int)
        of_a_scene = {**whole_numbers, "x": float, "elevation": float}
        questions = {
            "/campaign": Question(answers.campaign),
            "/timeline": Question(answers.timeline, {"turbine": int}),
            "/scene": Question(answers.scene, of_a_scene, frozenset({"block"})),
        }
        explorer = Explorer(PageServer({**_page(recording.result is not None), **questions}, port), answers)
        stack.pop_all()
    if browser:
        # A browser in the terminal would not return.
        threading.Thread(target=webbrowser.open, args=(explorer.address,), daemon=True).start()
    return explorer


@cache
def _page(tracked: bool) -> dict[str, Document]:
    from waketrack.view.plots import plot_items

    own, library = package_files("waketrack.view") / "page", package_files("bokeh") / "server/static/js"
    scripts = {name: own / name for name in ("explorer.js", "draw.js")} | {
        "bokeh.js": library / "bokeh.min.js"
    }
    return {
        "/": Document("text/html", (own / "index.html").read_bytes()),
        "/explorer.css": Document("text/css", (own / "explorer.css").read_bytes()),
        "/plots": Document(
            "application/json", json.dumps(plot_items(FIELDS if tracked else FIELDS[:1])).encode()
        ),
        **{f"/{name}": Document("text/javascript", path.read_bytes()) for name, path in scripts.items()},
    }
