"""The explorer: a page on this computer that shows any block or snapshot of a campaign."""

import json
import threading
import webbrowser
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cache
from importlib.resources import files as package_files
from importlib.util import find_spec
from typing import Self

from waketrack.core.errors import WaketrackError
from waketrack.core.times import Moment
from waketrack.io.paths import Files
from waketrack.report.scene import FIELDS
from waketrack.view.answers import Answers
from waketrack.view.scenes import block_at, chosen_turbine, open_recording
from waketrack.view.server import LOOPBACK, Document, PageServer, Question

_OF_A_SCENE = {
    "block": int,
    "turbine": int,
    "snapshot": int,
    "line_of_sight": int,
    "x": float,
    "elevation": float,
}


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
        questions = {
            "/campaign": Question(answers.campaign),
            "/timeline": Question(answers.timeline, {"turbine": int}),
            "/scene": Question(answers.scene, _OF_A_SCENE, frozenset({"block"})),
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
