"""The look that all figures share, and how they are made and saved without a display."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text

from waketrack.core.errors import OutputError
from waketrack.io.paths import atomic_output
from waketrack.scenes.scene import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION

COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY)

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")
Part = TypeVar("Part")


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


def plain_text(plot: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Decorate a plot function, so that the names in what it writes are shown as they are spelled.

    Matplotlib reads text between two `$` as mathematics, and warns of every letter that its font lacks.
    What the caller has written in the figure, or writes later, is left alone.
    """

    @wraps(plot)
    def plotting(*arguments: Arguments.args, **options: Arguments.kwargs) -> Drawn:
        given = *arguments, *options.values()
        before = {text: text.get_text() for text in _parts(given, Text)}
        drawn = plot(*arguments, **options)
        new = [text for text in _parts([drawn, *given], Text) if text.get_text() != before.get(text, "")]
        respelled = {text for text in new if _spell_out(text)}
        # An axis writes its labels anew at every drawing.
        for axis in _parts([drawn, *given], Axis) if respelled else ():
            if respelled.intersection(labels := [tick.label1 for tick in axis.get_major_ticks()]):
                axis.set_ticks(axis.get_ticklocs(), [label.get_text() for label in labels])
        return drawn

    return plotting


def _parts(things: Iterable[object], kind: type[Part]) -> list[Part]:
    """All of one kind in the figures to which any of `things` belong."""
    figures = {each.figure for each in things if isinstance(each, Axes | FigureBase)}
    return [part for figure in figures for part in figure.findobj() if isinstance(part, kind)]


def _spell_out(text: Text) -> bool:
    """Take missing letters from other installed fonts. True if one had to be written as its code instead."""
    words = text.get_text()
    if "$" in words and r"\mathdefault" not in words:  # which marks matplotlib's own numbers on an axis
        text.set_parse_math(False)
    font = get_font(findfont(text.get_fontproperties()))
    for letter in sorted(set(words) - {"\n"}):
        if font.get_char_index(ord(letter)):
            continue
        if family := _family_with(letter):
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), family])))
        else:
            text.set_text(text.get_text().replace(letter, ascii(letter)[1:-1]))
    return text.get_text() != words


@cache
def _family_with(letter: str) -> str | None:
    for font in sorted(fontManager.ttflist, key=lambda each: each.name):
        # Last Resort has a box for every letter, and Computer Modern has symbols in letters' places.
        if (font.style, font.weight) == ("normal", 400) and not font.name.startswith(("Last Resort", "cm")):
            with suppress(OSError, RuntimeError):
                if get_font(font.fname).get_char_index(ord(letter)):
                    return font.name
    return None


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
