"""The compiled solver against scipy's trf, on the published method's fits to a campaign's snapshots.

Both get the same analytic Jacobian, starts, bounds and tolerance. Only the time inside `least_squares`
counts for scipy. Run: python benchmarks/solver.py [campaign.toml] [--fits N]
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from waketrack.core.flags import FitStatus
from waketrack.fit.gaussians import DOUBLE, SINGLE
from waketrack.io.lidar import read_scans
from waketrack.io.settings_file import load_settings
from waketrack.io.tables import read_mast
from waketrack.lidar import clean_scans, default_stations, inflow_for, station_points
from waketrack.wake.published import gaussians
from waketrack.wake.published.gaussians import fit_gaussians
from waketrack.wake.published.method import axial_deficit

TURBULENT = Path(__file__).resolve().parents[2] / "shared/data/campaigns/turbulent/campaign.toml"
# Costs closer than this share are the same minimum, reached to within the solvers' tolerances.
SAME_COST = 1e-4
# The two solvers take turns, so that a change in the machine's load hits both.
ROUNDS = 10


def draw_fits(settings, count):
    """Fits drawn at random from those with a wake and nine tenths of their points."""
    scans = clean_scans(read_scans(settings.lidar.files, settings.lidar), settings.lidar)
    mast = read_mast(settings.mast.files, settings.mast) if settings.mast.files else None
    points = station_points(scans, settings, settings.tracking.stations or default_stations(scans, settings))
    inflow = inflow_for(points, mast, settings)
    deficit, speed = axial_deficit(points, inflow), inflow.hub_speed[points.block]
    status = fit_gaussians(points.y, points.z, deficit, speed, settings, block=points.block)["status"]
    usable = (status != FitStatus.NO_WAKE) & (np.isfinite(deficit).mean(axis=2) > 0.9)
    snapshot, station = np.random.default_rng(0).permutation(np.argwhere(usable))[:count].T
    tables = (table[snapshot, station, None] for table in (points.y, points.z, deficit))
    return gaussians.gather(*tables, speed[snapshot])


def scipy_fit(problem, fit):
    """The cost, and the CPU seconds spent in scipy. The Jacobian reuses the model's evaluation."""
    known = np.isfinite(problem.values[fit])
    inputs, values = tuple(column[fit][known] for column in problem.inputs), problem.values[fit][known]
    derivatives = []

    def residuals(x):
        value, derivatives[:] = problem.template.model(tuple(x.tolist()), inputs)
        return value - values

    def jacobian(x):  # trf asks for it only at the point that it last evaluated
        return np.array(derivatives).T

    bounds = problem.lower[fit], problem.upper[fit]
    start = np.clip(problem.start[fit], *bounds)
    began = time.process_time()
    found = least_squares(residuals, start, jacobian, bounds, method="trf", ftol=gaussians.TOLERANCE)
    return found.cost, time.process_time() - began


def compare(name, problem, solve):
    """Print the speed and the costs of `solve` against scipy's on `problem`."""
    costs, ours, reference = solve().cost, 0.0, []
    for part in np.array_split(np.arange(costs.size), ROUNDS):
        reference += [scipy_fit(problem, fit) for fit in part]
        began = time.process_time()
        solve()
        ours += (time.process_time() - began) / ROUNDS / costs.size
    their_costs, theirs = np.transpose(reference)
    ratio = costs / their_costs
    print(
        f"{name:20}{1e6 * ours:9.1f} us{1e6 * theirs.mean():8.0f} us{theirs.mean() / ours:7.0f}"
        f"{np.mean(ratio <= 1 + SAME_COST):15.1%}{np.mean(ratio < 1 - SAME_COST):8.1%}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("campaign", nargs="?", default=TURBULENT)
    parser.add_argument("--fits", type=int, default=2000)
    arguments = parser.parse_args()
    settings = load_settings(arguments.campaign)
    batch = draw_fits(settings, arguments.fits)
    wanted = np.ones(len(batch.deficit), dtype=bool)
    single, double = (gaussians.pose(template, batch, wanted, settings) for template in (SINGLE, DOUBLE))
    first = single.solve(settings)

    print(f"{wanted.size} fits of {batch.deficit.shape[1]} points, CPU time for each")
    print(f"{'template':20}{'compiled':>12}{'scipy':>11}{'ratio':>7}{'cost no worse':>15}{'better':>8}")
    compare("single", single, lambda: single.solve(settings))
    # Tracking tries several starts, since the double Gaussian has several minima; scipy keeps its one.
    compare("double", double, lambda: gaussians.solve_double(DOUBLE, first, batch, wanted, settings))


if __name__ == "__main__":
    main()
