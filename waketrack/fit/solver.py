"""Bounded least squares for many small problems at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numba
import numpy as np
from numpy.typing import ArrayLike

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.errors import warn
from waketrack.fit.template import Inputs, Template

Solver = Literal["compiled", "scipy"]

# scipy's iterates stay strictly inside the bounds, so "at a bound" needs a little room.
_BOUND_TOLERANCE = 1e-4
_INDEPENDENT = np.empty((0, 0, 0))


@dataclass(frozen=True)
class Fits:
    """The outcome of a batch. A fit with too few points, or NaN in its start, has NaN throughout."""

    parameters: Floats
    """(fit, parameter)"""
    inverse_hessian: Floats
    """(fit, parameter, parameter) The covariance, if the weights are 1 / standard deviation."""
    cost: Floats
    """(fit) Half the sum of squared weighted residuals, priors included."""
    points: Ints
    """(fit) Points that were not missing."""
    evaluations: Ints
    """(fit) Evaluations of the model."""
    converged: Bools
    """(fit)"""
    at_bound: Bools
    """(fit, parameter) False for a fixed parameter."""
    free: Ints
    """(fit) Parameters that were not fixed."""

    @property
    def variance(self) -> Floats:
        """(fit) Variance of the weighted residuals per degree of freedom."""
        return 2 * self.cost / np.maximum(self.points - self.free, 1)

    @property
    def covariance(self) -> Floats:
        """(fit, parameter, parameter) Covariance for independent errors of the size of the residuals."""
        return self.inverse_hessian * self.variance[:, None, None]

    @property
    def errors(self) -> Floats:
        """(fit, parameter) The standard errors of `covariance`."""
        return np.sqrt(np.abs(np.diagonal(self.inverse_hessian, axis1=1, axis2=2)) * self.variance[:, None])


def fit_batch(
    template: Template,
    inputs: Inputs,
    values: ArrayLike,
    start: ArrayLike,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    *,
    weights: ArrayLike = 1.0,
    cholesky: Floats | None = None,
    constants: ArrayLike = 0.0,
    prior: ArrayLike = 0.0,
    prior_spread: ArrayLike = np.inf,
    solver: Solver = "compiled",
    tolerance: float = 1e-8,
    max_evaluations: int = 600,
    damping: float = 0.1,
    last_step: bool = False,
) -> Fits:
    """Minimise sum((weights (values - model))^2) + sum(((p - prior) / prior_spread)^2) for each fit.

    `values` is (fit, point); `weights` and each of `inputs` broadcast to it, and NaN in any of them marks a
    missing point. `start`, the bounds and the prior broadcast to (fit, parameter), `constants` to
    (fit, constant). Equal bounds fix a parameter. A fit ends when a step would lower its cost by less than
    `tolerance` times the cost. No fit's outcome depends on the others or on its missing points.

    For correlated errors, `cholesky` ([fit,] point, point) is the lower Cholesky factor of the weighted
    residuals' covariance. Only a fit's last points may be missing then.

    Two options save the compiled solver evaluations. A start near the minimum needs less `damping` of its
    first step. With `last_step`, the step that ends a fit is taken unchecked, which allows a wider tolerance.

    >>> from waketrack.fit.gaussians import LINE_SINGLE
    >>> y = np.linspace(-3, 3, 9)
    >>> fit_batch(LINE_SINGLE, [y], [2 * np.exp(-((y - 1) ** 2) / 2)], [0, 2, 1]).parameters.round(6)
    array([[1., 1., 2.]])
    """
    count, length = np.shape(values)
    size = len(template.parameters)
    columns = _stack(inputs, count, length)
    lower, upper = _table(lower, count, size), _table(upper, count, size)
    if len(columns) != len(template.inputs):
        raise ValueError(f"the template takes the inputs {template.inputs}")
    if (lower > upper).any():
        raise ValueError("a lower bound lies above its upper bound")
    setup = (
        _table(start, count, size),
        lower,
        upper,
        _table(prior, count, size),
        _table(1 / np.square(prior_spread, dtype=float), count, size),
        _table(constants, count, len(template.constants)),
    )
    values, weights = (
        _table(np.ascontiguousarray(values, float), count, length),
        _table(weights, count, length),
    )
    factors = _INDEPENDENT
    if cholesky is not None:
        factors = np.array(cholesky.mT, dtype=float, copy=None, order="C", ndmin=3)
        present = np.isfinite(columns.sum(axis=0) + values + weights) & (weights > 0)
        fitting = factors.shape in ((1, length, length), (count, length, length))
        if not fitting or (present[:, 1:] > present[:, :-1]).any():
            raise ValueError(
                "correlated errors need a row and a column for each point, and none missing between"
            )
    problem = columns, values, weights, factors
    limits = float(tolerance), max(int(max_evaluations), 1), float(damping), last_step
    parameters, covariance, cost, points, evaluations, converged, _ = _solve(
        template, problem, setup, limits, solver
    )

    span = upper - lower
    room = _BOUND_TOLERANCE * np.where(np.isfinite(span), span, 1e-3)
    at_bound = (np.minimum(parameters - lower, upper - parameters) <= room) & (span > 0)
    return Fits(
        parameters, covariance, cost, points, evaluations, converged, at_bound, (span > 0).sum(axis=1)
    )


def linearise_batch(
    template: Template, inputs: Floats, parameters: Floats, constants: Floats, solver: Solver
) -> tuple[Floats, Floats]:
    """A template's values (fit, point) and derivatives (fit, parameter, point), by the solver's own code.

    `inputs` is (input, fit, point). Where one is NaN, the value is NaN and the derivatives mean nothing.
    """
    missing = ~np.isfinite(inputs.sum(axis=0))
    columns = _stack(np.where(missing, 1.0, inputs), *missing.shape)
    values, weights = _table(np.zeros(missing.shape), *missing.shape), _table(1.0, *missing.shape)
    setup = [_table(each, *parameters.shape) for each in (parameters, -np.inf, np.inf, 0.0, 1.0)]
    problem, limits = (columns, values, weights, _INDEPENDENT), (0.0, 0, 0.0, False)
    rows = _solve(template, problem, (*setup, _table(constants, *constants.shape)), limits, solver)[-1]
    return np.where(missing | np.isnan(parameters[:, :1]), np.nan, -rows[:, -1]), rows[:, :-1]


def _solve(template: Template, problem: Any, setup: Any, limits: Any, solver: Solver) -> tuple[Any, ...]:
    """The first fields of `Fits`; and, if the limits allow no evaluation, the derivatives and residuals."""
    (count, length), size, is_fit = problem[1].shape, len(template.parameters), limits[1] > 0
    out = (
        np.full((count, size), np.nan),
        np.full((count * is_fit, size, size), np.nan),
        np.full(count, np.nan),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros(count, np.bool_),
        np.zeros((count, size + 1, 0 if is_fit else length)),
    )
    own = template.own_solver and is_fit and problem[-1] is _INDEPENDENT
    kernel = _kernel(template, own) if solver == "compiled" else None
    if isinstance(kernel, str):
        warn(
            f"The fast solver could not be compiled ({kernel}), so scipy's is used, which takes far longer. "
            'Install another version of numba, or set solver = "scipy" in [tracking] to accept that.'
        )
    if callable(kernel):
        kernel(problem, setup, limits, out)
    else:
        from waketrack.fit.reference import solve_with_scipy  # scipy.optimize is slow to import

        solve_with_scipy(template, problem, setup, limits, out)
    return out


@cache
def _kernel(template: Template, own: bool) -> Callable[..., None] | str:
    """The template's compiled solver, or why there is none."""
    try:
        # Even the import rests on numba's internals.
        from waketrack.fit.kernel import compile_solver, compile_template, workspace

        linearise = None if own else compile_template(template)
        solve = compile_solver(template) if own else compile_solver()
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        return f"numba {numba.__version__}: {type(error).__name__}: {reason}"

    def kernel(problem: Any, setup: Any, limits: Any, out: Any) -> None:
        solve(linearise, problem, setup, limits, workspace(template, problem[0].shape[-1]), out)

    return kernel


def _stack(inputs: Inputs, rows: int, columns: int) -> Floats:
    """(input, fit, point), each fit's points side by side in memory. No copy is made if they come so."""
    if not (isinstance(inputs, np.ndarray) and inputs.ndim == 3):
        inputs = np.array([_table(each, rows, columns) for each in inputs], order="C")
    stack = np.broadcast_to(np.asarray(inputs, float), (len(inputs), rows, columns))
    return stack if stack.strides[-1] == stack.itemsize else np.broadcast_to(stack.copy(), stack.shape)


def _table(values: ArrayLike, rows: int, columns: int) -> Floats:
    """As `np.broadcast_to`, which would take longer than a small fit."""
    given = np.asarray(values, dtype=np.float64)
    if given.shape == (rows, columns):
        table = given.view()
    elif given.shape in ((), (columns,)) and given.size and given.flags.c_contiguous:
        table = np.ndarray((rows, columns), given.dtype, given, strides=(0, given.itemsize * given.ndim))
    else:
        return np.broadcast_to(given, (rows, columns))
    table.flags.writeable = False
    return table
