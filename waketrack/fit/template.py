"""What the solver needs to know of a model."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.compiled import formula

__all__ = ["Inputs", "Template", "exp", "formula", "log", "source_digest"]

Inputs = Sequence[ArrayLike] | Floats
"""One array for each of a template's inputs. The solver takes them fastest as one (input, fit, point)."""


@cache
def source_digest(*others: Path) -> str:
    """What changes with any formula here or in `others`.

    numba keeps compiled code until its own file changes, whatever it calls. But its key holds the values that
    a closure names, so a compiled function that calls formulas names this.
    """
    files = [*sorted(Path(__file__).parent.rglob("*.py")), *others]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()


@dataclass(frozen=True)
class Template:
    """A model with its analytic derivatives.

    `model(p, point)` is a `formula`. It gets the `parameters` followed by the `constants` as one tuple, and
    the `inputs` as another. It returns the value and a tuple of its derivatives by each parameter. On the
    inputs it may use + - * / and this module's `exp` and `log`.
    """

    model: Callable[..., Any]
    parameters: tuple[str, ...]
    inputs: tuple[str, ...]
    constants: tuple[str, ...] = ()
    linear_pair: tuple[str, str] | None = None
    """Two parameters, in their order, in which the model is linear and which nearly undo each other."""
    own_solver: bool = False
    """Whether it gets a copy of the whole solver, which takes seconds to compile. That pays for a formula so
    cheap that the algebra takes most of the time, and only such a copy makes use of `linear_pair`."""

    def index(self, name: str) -> int:
        """Position of a parameter."""
        return self.parameters.index(name)


# The functions that templates may use besides + - * /
#
# Outside compiled code they are numpy's, which lets one formula serve scipy and the figures. `lane_type`
# gives the solver its own versions, which work on eight points at once.


def exp(value: Any) -> Any:
    """The exponential."""
    return np.exp(value)


def log(value: Any) -> Any:
    """The natural logarithm of a positive value."""
    return np.log(value)
