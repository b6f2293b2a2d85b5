import io

import pytest
from matplotlib.figure import Figure

from waketrack.report import style
from waketrack.report.style import plain_text, prepare_axes

# No mathematics that can be set; a letter that only another of matplotlib's fonts has; one that none has.
NAMES = ["$T_$1", "\u210a1", "\U0010fffd2"]


@plain_text
def plot_names(ax=None):
    ax = prepare_axes(ax)
    ax.plot([1, 100], [0, 2], label=NAMES[0])
    ax.set_yticks(range(3), NAMES)
    ax.set(title=" ".join(NAMES), xscale="log")
    ax.legend()
    ax.figure.suptitle(NAMES[0])
    return ax


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_names_are_drawn_as_spelled_and_without_a_warning(own_axes, kind):
    ax = plot_names(Figure(layout="tight").add_subplot() if own_axes else None)
    ax.figure.savefig(io.BytesIO(), format=kind)
    assert [each.get_text() for each in ax.get_yticklabels()][:2] == NAMES[:2]
    assert all(each.get_parse_math() for each in ax.get_xticklabels())


def test_a_letter_that_no_font_has_is_written_as_its_code(monkeypatch):
    monkeypatch.setattr(style, "_family_with", lambda _: None)
    assert plot_names().get_title() == r"$T_$1 \u210a1 \U0010fffd2"


def test_the_callers_own_mathematics_stays():
    ax = Figure().add_subplot(xlabel=r"$\gamma$")
    plot_names(ax=ax).set_ylabel(r"$\alpha$")
    assert ax.xaxis.label.get_parse_math() and ax.yaxis.label.get_parse_math()
