"""The look that all figures share, and how they are made and saved without a display."""

from collections.abc import Iterable
from pathlib import Path
from typing import cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from waketrack.core.errors import OutputError
from waketrack.io.paths import atomic_output
from waketrack.scenes.scene import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION

COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY)


def new_figure(width: float = 6.4, height: float = 4.0) -> Figure:
    """A figure of the given size in inches, unknown to pyplot, so that no window opens."""
    return Figure(figsize=(width, height), layout="constrained")


def prepare_axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure, in the shared style."""
    if ax is None:
        ax = new_figure().add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def save_figure(drawn: Axes | Figure, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Write a figure to a file, which appears whole or not at all.

    Parameters
    ----------
    drawn : matplotlib.axes.Axes or matplotlib.figure.Figure
        What a plot function returned. For axes, their whole figure is saved.
    path : str or Path
        Its suffix names the format, such as .png, .svg or .pdf. A missing folder is made.
    inputs : iterable of str or Path
        Files that must not be overwritten; OutputError if `path` is one of them.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_figure(Figure(), Path(folder, "empty.svg"))
    ...     [path.name for path in Path(folder).iterdir()]
    ['empty.svg']
    """
    figure = cast(Figure, drawn.figure)
    if Path(path).suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise OutputError(path, "this is no figure format", "End the name in .png, .svg or .pdf")
    with atomic_output(path, inputs) as temporary:
        figure.savefig(temporary, dpi=150)
