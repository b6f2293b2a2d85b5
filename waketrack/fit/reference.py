"""The same problem solved by scipy, one fit at a time: the slow reference."""

from typing import Any

import numpy as np
from scipy.optimize import least_squares

from waketrack.fit.template import Template


def solve_with_scipy(template: Template, problem: Any, setup: Any, limits: Any, out: Any) -> None:
    """Fill `out` as the compiled kernel does, using `least_squares(method="trf")`."""
    parameters, covariance, cost, points, evaluations, converged, linearisation = out
    inputs, values, weights, correlated = problem
    for fit in range(len(values)):
        start, lower, upper, prior, precision, constants = (table[fit] for table in setup)
        usable = np.isfinite(values[fit] + weights[fit] + sum(column[fit] for column in inputs))
        usable &= weights[fit] > 0
        points[fit] = usable.sum()
        free = lower < upper
        if points[fit] <= (free & (precision == 0)).sum() or not np.isfinite([*start, *constants]).all():
            continue
        first = np.concatenate([np.clip(start, lower, upper), constants])
        factor = correlated[fit % len(correlated), : points[fit], : points[fit]] if len(correlated) else None
        whitening = None if factor is None else np.linalg.inv(np.triu(factor).T)
        one = _Problem(
            template,
            first,
            np.flatnonzero(free),
            tuple(column[fit][usable] for column in inputs),
            (values[fit][usable], weights[fit][usable], whitening),
            (prior, precision),
        )
        if not limits[1]:
            linearisation[fit, :, : points[fit]] = one.linearisation(first[one.free])
            continue
        found = least_squares(
            one.residuals,
            first[one.free],
            one.jacobian,
            bounds=(lower[free], upper[free]),
            method="trf",
            ftol=limits[0],
            max_nfev=limits[1],
        )
        parameters[fit] = first[: len(start)]
        parameters[fit, free] = found.x
        cost[fit], evaluations[fit], converged[fit] = found.cost, found.nfev, found.success
        try:
            inverse = np.linalg.inv(found.jac.T @ found.jac)
        except np.linalg.LinAlgError:
            continue
        covariance[fit] = 0.0
        covariance[fit][np.ix_(free, free)] = inverse


class _Problem:
    """Residuals and Jacobian of one fit, sharing one evaluation of the model between them."""

    def __init__(
        self, template: Template, first: Any, free: Any, inputs: Any, data: Any, priors: Any
    ) -> None:
        self.model, self.arguments, self.free, self.inputs = template.model, first.copy(), free, inputs
        self.values, self.weights, self.whitening = data
        self.known = np.flatnonzero(priors[1])
        self.prior, self.prior_weight = priors[0][self.known], np.sqrt(priors[1][self.known])
        self.prior_rows = (self.known[:, None] == free) * self.prior_weight[:, None]
        self.derivatives: Any = ()

    def residuals(self, x: Any) -> Any:
        self.arguments[self.free] = x
        value, self.derivatives = self.model(tuple(self.arguments.tolist()), self.inputs)
        misfit = (value - self.values) * self.weights
        if self.whitening is not None:
            misfit = self.whitening @ misfit
        if not self.known.size:
            return misfit
        return np.concatenate([misfit, (self.arguments[self.known] - self.prior) * self.prior_weight])

    def linearisation(self, x: Any) -> Any:
        misfit = self.residuals(x)[: len(self.values)]
        return [*(derivative * self.weights for derivative in self.derivatives), -misfit]

    def jacobian(self, x: Any) -> Any:
        if not np.array_equal(self.arguments[self.free], x):
            self.residuals(x)
        rows = np.column_stack([self.derivatives[i] * self.weights for i in self.free])
        if self.whitening is not None:
            rows = self.whitening @ rows
        return np.vstack([rows, self.prior_rows]) if self.known.size else rows
