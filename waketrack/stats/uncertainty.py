"""The uncertainty budget: values with named errors, and their combination (JCGM 100, the GUM).

1. An `Uncertain` is a value and its components. Each component is the signed change of the value that one
   standard uncertainty of a named cause would make. Components of the same name are one error, and those
   of different names are independent.
2. Sums, products and ratios carry the components along to first order (GUM 5.1.2), so a shared error cancels
   in a difference and survives a mean.
3. `least_squares` and `combine` weigh several such values by the inverse of their covariance, and test
   whether they agree by the chi-square of what is left.
4. `interval` turns a standard uncertainty into a 95 % interval.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.result import Interval

COVERAGE = 1.96
"""Standard uncertainties in the half-width of a 95 % interval."""
SCATTER = "scatter"
"""How the names of components begin that more data would average out, as in "scatter of the mast"."""
LEAST_PROBABILITY = 0.01
"""Values disagree if chance would set them so far apart less often than this. A convention."""


def interval(value: float, error: float, freedom: float = np.inf) -> Interval:
    """The 95 % interval about a value with this standard uncertainty.

    `freedom` is the degrees of freedom of an error that was itself estimated from few points.

    >>> interval(10.0, 0.5)
    (9.02, 10.98)
    """
    reach = COVERAGE * student_error(error, freedom)
    return float(value - reach), float(value + reach)


def student_error(error: float, freedom: float) -> float:
    """An error from few points, enlarged so that its normal 95 % interval is Student's.

    >>> round(student_error(1.0, 4), 2)
    1.42
    """
    if np.isinf(freedom):
        return error
    from scipy.special import stdtrit

    return float(error * stdtrit(freedom, 0.975) / COVERAGE)


def standard_error(value: float, bounds: Interval) -> float:
    """The standard uncertainty behind a 95 % interval; of a lopsided one, that of its longer side.

    >>> standard_error(1.0, (0.5, 2.96))
    1.0
    """
    return float(np.max(np.abs(np.subtract(bounds, value))) / COVERAGE)


@dataclass(frozen=True)
class Uncertain:
    """A value with its named errors. Without arguments, one that is not known.

    >>> before = Uncertain(1.0, {"mounting": 2.0, "scatter before": 0.3})
    >>> after = Uncertain(5.0, {"mounting": 2.0, "scatter after": 0.4})
    >>> change = after - before
    >>> change.value, change.error
    (4.0, 0.5)
    """

    value: float = np.nan
    components: Mapping[str, float] = field(default_factory=dict)
    """By cause: the change of the value for one standard uncertainty of it, with its sign."""

    # Makes numpy's scalars leave arithmetic to the methods below.
    __array_ufunc__ = None

    @property
    def error(self) -> float:
        """The combined standard uncertainty."""
        return float(np.linalg.norm(list(self.components.values()))) if np.isfinite(self.value) else np.nan

    @property
    def known(self) -> bool:
        """Whether the value and its error are both finite."""
        return bool(np.isfinite(self.error))

    @property
    def interval(self) -> Interval:
        """The 95 % interval."""
        return interval(self.value, self.error)

    @property
    def statistical(self) -> "Uncertain":
        """With only the components that more data would average out."""
        return Uncertain(self.value, {n: c for n, c in self.components.items() if n.startswith(SCATTER)})

    @property
    def systematic(self) -> "Uncertain":
        """With only the components that no amount of data averages out."""
        return Uncertain(self.value, {n: c for n, c in self.components.items() if not n.startswith(SCATTER)})

    def differs_from(self, other: "Uncertain | float") -> bool:
        """Whether the 95 % interval of the difference leaves out zero."""
        apart = self - other
        return bool(abs(apart.value) > COVERAGE * apart.error)

    def __add__(self, other: "Uncertain | float") -> "Uncertain":
        other = _uncertain(other)
        return _propagate(self.value + other.value, [self, other], [1.0, 1.0])

    def __sub__(self, other: "Uncertain | float") -> "Uncertain":
        return self + other * -1.0

    def __rsub__(self, other: float) -> "Uncertain":
        return -self + other

    def __neg__(self) -> "Uncertain":
        return self * -1.0

    def __mul__(self, other: "Uncertain | float") -> "Uncertain":
        other = _uncertain(other)
        return _propagate(self.value * other.value, [self, other], [other.value, self.value])

    def __truediv__(self, other: "Uncertain | float") -> "Uncertain":
        other = _uncertain(other)
        ratio = self.value / other.value
        return _propagate(ratio, [self, other], [1 / other.value, -ratio / other.value])

    __radd__ = __add__
    __rmul__ = __mul__


@dataclass(frozen=True)
class Consistency:
    """How well some values agree, given their errors and what they share of them."""

    chi_square: float
    freedom: int
    """The values less the unknowns. With 0 there is nothing to test."""

    @property
    def probability(self) -> float:
        """That chance alone sets values this far apart; 1 if there is nothing to test."""
        from scipy.special import chdtrc

        return float(chdtrc(self.freedom, self.chi_square)) if self.freedom > 0 else 1.0

    @property
    def consistent(self) -> bool:
        """Whether that probability is at least `LEAST_PROBABILITY`."""
        return self.probability >= LEAST_PROBABILITY


def covariance(values: Sequence[Uncertain]) -> Floats:
    """The covariance matrix that follows from the components' names.

    >>> covariance([Uncertain(0, {"a": 1, "b": 2}), Uncertain(0, {"b": -1})]).tolist()
    [[5.0, -2.0], [-2.0, 1.0]]
    """
    names = list(dict.fromkeys(name for each in values for name in each.components))
    table = np.array([[each.components.get(name, 0.0) for name in names] for each in values], dtype=float)
    return table @ table.T


def least_squares(observed: Sequence[Uncertain], design: ArrayLike) -> tuple[list[Uncertain], Consistency]:
    """Solve observed = design @ unknowns by generalised least squares.

    Parameters
    ----------
    observed : sequence of Uncertain
        All known, and each with some error of its own.
    design : array
        A row for each observation and a column for each unknown, of full rank.

    Returns
    -------
    list of Uncertain
        The unknowns. Their components say how much of each cause is left in them.
    Consistency
        Of the observations with that solution.
    """
    values, matrix = np.array([each.value for each in observed]), covariance(observed)
    rows = np.asarray(design, dtype=float).reshape(values.size, -1)
    # Keeps values that are exact, or that share all their errors, from making the matrix singular.
    matrix += np.diag(1e-12 * np.diag(matrix) + 1e-24)
    weighted = np.linalg.solve(matrix, rows)
    gains = np.linalg.solve(rows.T @ weighted, weighted.T)
    left = values - rows @ gains @ values
    test = Consistency(float(left @ np.linalg.solve(matrix, left)), values.size - rows.shape[1])
    return [_propagate(gain @ values, observed, gain) for gain in gains], test


def combine(values: Sequence[Uncertain]) -> tuple[Uncertain, Consistency]:
    """The best estimate from several of one quantity, and whether they agree. Unknown ones are left out.

    A vague value changes next to nothing, and an error that all share stays whole.

    >>> both, test = combine([Uncertain(4.0, {"wake": 0.25}), Uncertain(-2.7, {"power": 18.0})])
    >>> round(both.value, 2), round(both.error, 2), test.consistent
    (4.0, 0.25, True)
    """
    known = [each for each in values if each.known]
    if not known:
        return Uncertain(), Consistency(0.0, 0)
    (mean,), test = least_squares(known, np.ones(len(known)))
    return mean, test


def _uncertain(value: Uncertain | float) -> Uncertain:
    return value if isinstance(value, Uncertain) else Uncertain(float(value))


def _propagate(value: float, inputs: Sequence[Uncertain], derivatives: ArrayLike) -> Uncertain:
    components: dict[str, float] = {}
    for each, derivative in zip(inputs, np.asarray(derivatives).tolist(), strict=True):
        for name, size in each.components.items():
            components[name] = components.get(name, 0.0) + derivative * float(size)
    return Uncertain(float(value), components)
