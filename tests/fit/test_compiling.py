"""Compilation: what is shown of it, and what happens when it fails."""

import sys
from dataclasses import replace

import numba
import numpy as np
import pytest

from waketrack.core import compiled
from waketrack.core.errors import WaketrackWarning
from waketrack.fit.gaussians import LINE_SINGLE
from waketrack.fit.solver import fit_batch
from waketrack.fit.template import Template, formula

X = np.linspace(-3, 3, 21)


@formula
def _wave(p, point):
    shape = np.sin(point[0])  # which the solver's lanes do not have
    return p[0] * shape, (shape,)


def test_a_model_that_does_not_compile_is_fitted_by_scipy_with_a_warning():
    with pytest.warns(WaketrackWarning, match=r"could not be compiled \(numba .*TypingError.*scipy"):
        fits = fit_batch(Template(_wave, ("height",), ("x",)), [X], [2.5 * np.sin(X)], [1.0])
    assert fits.parameters.item() == pytest.approx(2.5)


def test_so_is_every_model_when_numba_lacks_what_the_kernel_imports(monkeypatch):
    for module in ("kernel", "steps", "lane_type"):
        monkeypatch.delitem(sys.modules, f"waketrack.fit.{module}", raising=False)
    monkeypatch.setitem(sys.modules, "numba.np.unsafe.ndarray", None)
    unseen = replace(LINE_SINGLE, inputs=("across",))
    with pytest.warns(WaketrackWarning, match="ModuleNotFoundError"):
        fits = fit_batch(unseen, [X], [2 * np.exp(-((X - 1) ** 2) / 2)], [0, 2, 1])
    assert fits.parameters[0] == pytest.approx([1, 1, 2], abs=1e-4)


@pytest.mark.parametrize(
    ("module", "shown", "lines"), [("waketrack.new", True, 1), ("waketrack.new", False, 0), ("user", True, 0)]
)
def test_only_our_own_compilation_is_shown_and_only_if_asked(module, shown, lines, capsys, monkeypatch):
    def one():
        return 1

    one.__module__, calls = module, []
    monkeypatch.setattr(compiled._WATCHER, "_printed", None)
    with compiled.compilation_shown(shown), compiled.on_compiling(lambda: calls.append(True)):
        assert numba.njit(one)() == 1
    assert capsys.readouterr().err.count("Compiling for this computer") == lines
    assert calls == ([] if module == "user" else [True])
