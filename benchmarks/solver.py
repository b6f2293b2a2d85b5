"""The compiled solver against scipy's trf, on 49-point fits of a simulated turbulent near wake.

Both get the same analytic Jacobian, starts, bounds and tolerance: those of the published method. Only the
time inside `least_squares` counts for scipy. Run: python benchmarks/solver.py [FITS]
"""

import sys
import time
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from waketrack.core.settings import Settings
from waketrack.fit.templates.double import DOUBLE
from waketrack.fit.templates.single import SINGLE
from waketrack.wake import starts
from waketrack.wake.gaussians import fit_gaussians

# Costs closer than this share are the same minimum, reached to within the solvers' tolerances.
SAME_COST = 1e-4
REPEATS = 20


def scipy_costs(problem):
    """Each fit's cost, and the CPU seconds spent in scipy. The Jacobian reuses the model's evaluation."""
    costs, spent = [], 0.0
    for fit, values in enumerate(problem.values):
        known = np.isfinite(values)
        inputs, values = tuple(column[fit][known] for column in problem.inputs), values[known]
        last = []

        def residuals(x, inputs=inputs, values=values, last=last):
            value, last[:] = problem.template.model(tuple(x.tolist()), inputs)
            return value - values

        def jacobian(x, last=last):  # trf asks for it only at the point that it last evaluated
            return np.array(last).T

        bounds = problem.lower[fit], problem.upper[fit]
        start = np.clip(problem.start[fit], *bounds)
        began = time.process_time()
        found = least_squares(residuals, start, jacobian, bounds, method="trf", ftol=starts.TOLERANCE)
        spent += time.process_time() - began
        costs.append(found.cost)
    return np.array(costs), spent


def seconds(work):
    """Mean CPU seconds of a call, once it is compiled."""
    work()
    began = time.process_time()
    for _ in range(REPEATS):
        work()
    return (time.process_time() - began) / REPEATS


def share(costs, reference):
    return f"{100 * np.mean(costs <= reference * (1 + SAME_COST)):.1f} %"


def report(y, z, deficit, free_speed, settings):
    batch = starts.gather(y, z, deficit, free_speed)
    wanted = np.ones(len(batch.deficit), dtype=bool)
    count, fits = wanted.size, {}
    for name, template in (("single", SINGLE), ("double", DOUBLE)):
        problem = starts.pose(template, batch, wanted, settings)
        fits[name] = problem.solve(settings)
        ours = seconds(lambda problem=problem: problem.solve(settings))
        reference, theirs = scipy_costs(problem)
        print(
            f"{name}, {count} fits: compiled {1e6 * ours / count:.1f} us, scipy {1e6 * theirs / count:.0f} us, "
            f"{theirs / ours:.0f} times as fast; cost no worse in {share(fits[name].cost, reference)}"
        )

    def both_starts():
        return starts.solve_double(DOUBLE, fits["single"], batch, wanted, settings)

    ours = seconds(both_starts)
    print(
        f"double from both its starts, as tracked: {1e6 * ours / count:.1f} us, {theirs / ours:.0f} times as "
        f"fast as scipy from one; cost no worse in {share(both_starts().cost, reference)}"
    )
    whole = seconds(lambda: fit_gaussians(y, z, deficit, free_speed, settings))
    print(f"single with starts, errors and statuses: {1e6 * whole / count:.1f} us")
