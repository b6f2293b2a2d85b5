import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from tests.wake.fields import SPEED, eddies, flat_top, grid, settings
from waketrack.core.flags import FitStatus
from waketrack.wake.published.gaussians import fit_gaussians

LINE = np.linspace(-200, 200, 41), np.full(41, 3.0)


def fit(y, z, deficit, block=None, speed=SPEED, **tracking):
    deficit = np.atleast_2d(deficit)[:, None]
    found = fit_gaussians(y, z, deficit, np.full(len(deficit), speed), settings(**tracking), block=block)
    return {name: values[:, 0].squeeze() for name, values in found.items()}


def bell(y, z, centre, widths, rho):
    covariance = np.outer(widths, widths) * [[1, rho], [rho, 1]]
    density = multivariate_normal(centre, covariance)
    return density.pdf(np.c_[y, z]) / density.pdf(centre)


@pytest.mark.parametrize("solver", ["compiled", "scipy"])
def test_equation_1_is_recovered(solver):
    y, z = grid(80)
    found = fit(y, z, 3 * bell(y, z, [-17, 6], [45, 30], 0.4), solver=solver)
    names = ("centre_y", "centre_z", "width_y", "width_z", "rho", "depth")
    assert [found[name] for name in names] == pytest.approx([-17, 6, 45, 30, 0.4, 3], abs=1e-4)


def test_equation_2_is_recovered():
    y, z = grid(80, 11)
    deficit = 5 * bell(y, z, [12, -4], [45, 38], -0.2) - 2 * bell(y, z, [12, -4], [17, 17], 0)
    found = fit(y, z, deficit, template="double")
    names = ("centre_y", "centre_z", "depth", "jet_width", "jet_depth")
    assert [found[name] for name in names] == pytest.approx([12, -4, 5, 17, 2], abs=1e-3)


def test_a_ring_that_is_seen_from_inside_gives_its_centre():
    y, z = grid(22)
    centres = [(-12, 5), (9, -7), (15, 10), (-6, -14)]
    deficit = [9 * bell(y, z, at, [36, 36], 0) - 7 * bell(y, z, at, [24, 24], 0) for at in centres]
    found = fit(y, z, deficit, template="double")
    assert np.c_[found["centre_y"], found["centre_z"]] == pytest.approx(np.array(centres), abs=0.1)


def test_the_double_template_tracks_a_wake_without_a_jet():
    y, z = grid(80)
    found = fit(y, z, 3 * np.exp(-np.hypot(y - 9, z) / 50), template="double")
    assert found["status"] == FitStatus.GOOD
    assert found["centre_y"] == pytest.approx(9, abs=1)


@pytest.mark.parametrize("template", ["single", "double"])
@pytest.mark.parametrize("heights", [LINE[1], 3 + 1e-4 * LINE[0] ** 2, np.resize([-30.0, 30.0], 41)])
def test_a_line_gives_y_and_no_z(template, heights):
    found = fit(LINE[0], heights, flat_top(LINE[0], heights, -31), template=template)
    assert found["centre_y"] == pytest.approx(-31, abs=0.5)
    assert np.isnan([found["centre_z"], found["centre_z_error"], found["width_z"], found["rho"]]).all()


@given(st.floats(-170, 170), st.floats(-170, 170))
def test_a_wake_anywhere_in_the_scan_is_found(centre_y, centre_z):
    y, z = grid(220, 21)
    found = fit(y, z, flat_top(y, z, centre_y, centre_z) + np.random.default_rng(0).normal(0, 0.2, y.size))
    assert [found["centre_y"], found["centre_z"]] == pytest.approx([centre_y, centre_z], abs=5)


def test_the_papers_bound_rejects_a_wake_beyond_one_radius():
    y, z = grid(150, 15)
    found = fit(y, z, [flat_top(y, z, -65), flat_top(y, z, -40)], centre_bound=0.5)
    assert found["status"].tolist() == [FitStatus.AT_BOUND, FitStatus.GOOD]
    assert np.isnan(found["centre_y"][0])


def test_each_failure_has_its_status_and_no_values():
    y, z = grid(80)
    wake = flat_top(y, z, 0)
    rows = [np.full(49, np.nan), np.where(np.arange(49) % 8, np.nan, wake), np.zeros(49), -wake]
    found = fit(y, z, rows)
    assert found.pop("status").tolist() == [FitStatus.TOO_FEW_POINTS] * 2 + [FitStatus.NO_WAKE] * 2
    assert np.isnan(list(found.values())).all()
    assert fit(y, z, wake, speed=np.nan)["status"] == FitStatus.NO_INFLOW
    assert fit(0 * y, z, wake)["status"] == FitStatus.TOO_FEW_POINTS


def test_neither_a_spike_nor_a_wrong_inflow_is_a_wake():
    y, z = grid(200, 21)
    found = fit(y, z, [np.where(np.arange(y.size) == 200, 7.0, 0.0), np.full(y.size, 1.5)])
    assert (found["status"] != FitStatus.GOOD).all()


@pytest.mark.parametrize("points", [grid(21), grid(50), grid(150, 12), LINE])
@pytest.mark.parametrize("intensity", [0.06, 0.18])
def test_a_stopped_turbine_is_seldom_tracked(points, intensity):
    found = fit(*points, eddies(*points, 1300, intensity, seed=1), block=np.arange(1300) // 65)
    assert (found["status"] == FitStatus.GOOD).mean() < 0.02


@pytest.mark.parametrize("points", [grid(36), grid(80), LINE])
def test_a_turbulent_wake_is_tracked_with_fair_errors(points):
    true = np.random.default_rng(2).normal(-5, 8, 650)
    deficit = flat_top(*points, true[:, None]) + eddies(*points, 650, 0.08, seed=3)
    found = fit(*points, deficit, block=np.arange(650) // 65)
    assert (found["status"] == FitStatus.GOOD).mean() > 0.9
    assert 0.4 < np.sqrt(np.nanmean(((found["centre_y"] - true) / found["centre_y_error"]) ** 2)) < 1.5


def test_a_weak_wake_is_tracked_where_its_block_shows_it():
    deficit = flat_top(*LINE, 10, depth=2.2) + eddies(*LINE, 650, 0.08, seed=3)
    found = fit(*LINE, deficit, block=np.arange(650) // 65)
    assert (found["status"] == FitStatus.GOOD).mean() > 0.9


def test_a_turbine_that_stops_in_mid_block_stays_under_seventy_percent():
    deficit = flat_top(*LINE, 10) * (np.arange(1300) % 65 < 36)[:, None] + eddies(*LINE, 1300, 0.08, seed=3)
    found = fit(*LINE, deficit, block=np.arange(1300) // 65)
    assert (found["status"] == FitStatus.GOOD).reshape(20, 65).mean(axis=1).max() < 0.7


def test_an_eddy_beside_a_far_wake_is_not_half_of_a_ring():
    deficit = flat_top(*LINE, 0, depth=3) + LINE[0] / 300 + eddies(*LINE, 650, 0.1, seed=6)
    single, double = (
        np.nanstd(fit(*LINE, deficit, np.arange(650) // 65, template=template)["centre_y"])
        for template in ("single", "double")
    )
    assert double < 1.1 * single


def test_a_scan_inside_a_flat_wake_is_never_confident():
    y, z = grid(15)
    found = fit(y, z, flat_top(y, z, np.linspace(-25, 25, 11)[:, None]))
    assert ((found["status"] != FitStatus.GOOD) | (found["centre_y_error"] > 20)).all()


@pytest.mark.parametrize("template", ["single", "double"])
def test_padding_and_other_blocks_change_no_bit(template):
    y, z = grid(60)
    deficit = flat_top(y, z, 7) + eddies(y, z, 60, 0.1, seed=4)
    block = np.arange(60) // 20
    whole = fit(y, z, deficit, block, template=template)

    def padded(table):
        return np.insert(table, [0, 5, 5, 49, 49, 49], np.nan, axis=-1)

    part = fit(padded(y), padded(z), padded(deficit[20:40]), block[:20], template=template)
    assert np.isfinite(part["centre_y"]).any()
    for name, values in part.items():
        np.testing.assert_array_equal(values, whole[name][20:40])
