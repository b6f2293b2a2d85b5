import numpy as np
import pytest
from scipy.optimize import curve_fit

from waketrack.fit.gaussians import LINE_SINGLE, SINGLE
from waketrack.fit.solver import fit_batch, linearise_batch
from waketrack.fit.template import Template, exp, formula

Y, Z = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-0.6, 0.6, 7)] * 2))
START = [0, 0, 0.35, 0.35, 0, 3]
LOWER = [-0.5, -0.5, 0.05, 0.05, -0.9, 0]
UPPER = [0.5, 0.5, 2, 2, 0.9, 20]
SOLVERS = pytest.mark.parametrize("solver", ["compiled", "scipy"])
LINE = np.linspace(-3, 3, 21)


def flat_topped_wakes(count, seed=0):
    """Not Gaussian, noisy, with holes, and some centred beyond the bounds."""
    rng = np.random.default_rng(seed)
    y, z = rng.uniform(-0.6, 0.6, (count, 1)), rng.uniform(-0.2, 0.2, (count, 1))
    deficit = 2 - 2 * np.tanh((np.hypot(Y - y, Z - z) - 0.45) / 0.12) + rng.normal(0, 0.5, (count, 49))
    return np.where(rng.random(deficit.shape) < 0.1, np.nan, deficit)


def bell(y, centre, width, depth):
    return depth * np.exp(-0.5 * ((y - centre) / width) ** 2)


def test_minima_are_scipys():
    problem = (SINGLE, [Y, Z], flat_topped_wakes(100), START, LOWER, UPPER)
    ours, theirs = fit_batch(*problem), fit_batch(*problem, solver="scipy")
    assert ours.converged.all()
    assert (ours.cost <= theirs.cost * (1 + 1e-6)).all()
    np.testing.assert_allclose(ours.parameters[:, :2], theirs.parameters[:, :2], atol=1e-3)
    assert ours.at_bound[:, 0].any()
    np.testing.assert_array_equal(ours.at_bound, theirs.at_bound)
    assert ((ours.parameters >= LOWER) & (ours.parameters <= UPPER)).all()


@SOLVERS
def test_covariance_is_curve_fits(solver):
    rng = np.random.default_rng(1)
    noise = rng.uniform(0.05, 0.2, 21)
    values = bell(LINE, 0.7, 0.9, 2) + rng.normal(0, noise)
    best, covariance = curve_fit(bell, LINE, values, [0, 1, 1], sigma=noise)
    fits = fit_batch(LINE_SINGLE, [LINE], [values], [0, 1, 1], weights=1 / noise, solver=solver)
    np.testing.assert_allclose(fits.parameters[0], best, rtol=1e-4)
    np.testing.assert_allclose(fits.covariance[0], covariance, rtol=1e-2)
    np.testing.assert_allclose(fits.errors[0], np.sqrt(np.diag(covariance)), rtol=1e-2)


@SOLVERS
def test_correlated_errors_are_curve_fits(solver):
    noise = 0.04 * np.exp(-abs(LINE[:, None] - LINE))
    values = np.random.default_rng(2).multivariate_normal(bell(LINE, 0.7, 0.9, 2), noise)
    best, covariance = curve_fit(bell, LINE, values, [0, 1, 1], sigma=noise, absolute_sigma=True)
    factor = np.linalg.cholesky(noise)
    fits = fit_batch(LINE_SINGLE, [LINE], [values], [0, 1, 1], cholesky=factor, solver=solver)
    np.testing.assert_allclose(fits.parameters[0], best, rtol=1e-3)
    np.testing.assert_allclose(fits.inverse_hessian[0], covariance, rtol=1e-2, atol=1e-6)


def test_correlated_errors_refuse_holes():
    with pytest.raises(ValueError, match="missing"):
        fit_batch(LINE_SINGLE, [LINE], [np.where(LINE == 0, np.nan, 1)], [0, 1, 1], cholesky=np.eye(21))


@SOLVERS
def test_a_prior_weighs_like_one_more_measurement(solver):
    shape = bell(LINE, 0, 1, 1)
    fits = fit_batch(
        LINE_SINGLE,
        [LINE],
        [2 * shape],
        [0, 1, 1],
        [0, 1, 0],
        [0, 1, 9],
        prior=[0, 0, 4],
        prior_spread=[np.inf, np.inf, (shape @ shape) ** -0.5],
        solver=solver,
    )
    np.testing.assert_allclose(fits.parameters[0], [0, 1, 3], atol=1e-3)
    assert not fits.at_bound.any()
    assert fits.errors[0, 0] == 0


def test_a_fit_depends_on_neither_its_batch_nor_its_padding():
    deficits = flat_topped_wakes(20)
    together = fit_batch(SINGLE, [Y, Z], deficits, START, LOWER, UPPER)
    y, z, last = (np.pad(each, 9, constant_values=np.nan) for each in (Y, Z, deficits[-1]))
    alone = fit_batch(SINGLE, [y, z], [last], START, LOWER, UPPER)
    np.testing.assert_array_equal(alone.parameters[0], together.parameters[-1])


@SOLVERS
@pytest.mark.parametrize("points", [0, 6])
def test_too_few_points_give_nan(solver, points):
    values = np.where(np.arange(49) < points, 1.0, np.nan)
    fits = fit_batch(SINGLE, [Y, Z], [values], START, LOWER, UPPER, solver=solver)
    assert fits.points[0] == points
    assert np.isnan(fits.parameters).all()
    assert not fits.converged[0]


def test_running_out_of_evaluations_is_not_convergence():
    fits = fit_batch(SINGLE, [Y, Z], flat_topped_wakes(5), START, LOWER, UPPER, max_evaluations=2)
    assert not fits.converged.any()


@formula
def decay(p, point):
    shape = exp(-p[1] * point[0])
    return p[0] * shape, (shape, -p[0] * point[0] * shape)


def test_a_new_template_is_one_formula():
    template = Template(decay, ("size", "rate"), ("t",))
    fits = fit_batch(template, [LINE], [3 * np.exp(-0.4 * LINE)], [1, 1])
    np.testing.assert_allclose(fits.parameters[0], [3, 0.4], rtol=1e-8)


@formula
def waves(p, point):
    """Linear in fourteen parameters, which is more than the solver takes for few."""
    a, b, c, d, e, f, g = point
    terms = (a, b, c, d, e, f, g, a * b, b * c, c * d, d * e, e * f, f * g, g * a)
    value = 0 * a
    for index in range(14):
        value = value + p[index] * terms[index]
    return value, terms


WAVES = Template(waves, tuple("abcdefghijklmn"), tuple("abcdefg"))


@SOLVERS
@pytest.mark.parametrize("correlated", [False, True])
def test_many_parameters_some_fixed_and_a_factor_for_each_fit_give_generalised_least_squares(
    solver, correlated
):
    rng = np.random.default_rng(3)
    counts, fixed = (43, 40, 33, 16), rng.random((4, 14)) < 0.3
    inputs, values, held = rng.normal(size=(7, 4, 43)), rng.normal(size=(4, 43)), rng.normal(size=(4, 14))
    values[np.arange(43) >= np.array(counts)[:, None]] = np.nan
    lengths = np.array([1.0, 2.0, 3.0, 4.0])[:, None, None] if correlated else np.full((4, 1, 1), 1e-3)
    noise = np.exp(-abs(np.arange(43)[:, None] - np.arange(43)) / lengths)
    bounds = np.where(fixed, held, -np.inf), np.where(fixed, held, np.inf)
    factor = np.linalg.cholesky(noise) if correlated else None
    fits = fit_batch(WAVES, inputs, values, 0.0, *bounds, cholesky=factor, solver=solver, tolerance=1e-14)
    for fit, count in enumerate(counts):
        own, free = inputs[:, fit, :count], ~fixed[fit]
        design = np.vstack([own, own * np.roll(own, -1, axis=0)]).T
        weighted = np.linalg.solve(noise[fit, :count, :count], design[:, free]).T
        covariance = np.linalg.inv(weighted @ design[:, free])
        rest = values[fit, :count] - design[:, ~free] @ held[fit, ~free]
        np.testing.assert_allclose(fits.parameters[fit, free], covariance @ weighted @ rest, atol=1e-5)
        np.testing.assert_array_equal(fits.parameters[fit, ~free], held[fit, ~free])
        np.testing.assert_allclose(fits.inverse_hessian[fit][np.ix_(free, free)], covariance, atol=1e-8)
        assert not fits.inverse_hessian[fit, ~free].any()


def test_the_last_step_brings_a_loose_fit_nearer_for_no_evaluation():
    values = bell(LINE, 0.7, 0.9, 2) + np.random.default_rng(4).normal(0, 0.1, (50, 21))
    best = np.array([curve_fit(bell, LINE, each, [0.7, 0.9, 2])[0] for each in values])
    problem = LINE_SINGLE, [LINE], values, [0.6, 1, 1.8]
    plain, onward = (
        fit_batch(*problem, tolerance=0.1, damping=0.01, last_step=each) for each in (False, True)
    )
    np.testing.assert_array_equal(onward.evaluations, plain.evaluations)
    assert abs(onward.parameters - best).mean() < 0.2 * abs(plain.parameters - best).mean()
    squares = [np.sum((each - bell(LINE, *found)) ** 2) for each, found in zip(values, best, strict=True)]
    np.testing.assert_allclose(2 * onward.cost, squares, rtol=0.01)


def test_arrays_may_lie_in_memory_in_any_order():
    deficits, places = flat_topped_wakes(5), np.array([[Y] * 5, [Z] * 5])
    plain = fit_batch(SINGLE, places, deficits, START, LOWER, UPPER)
    turned = fit_batch(SINGLE, np.asfortranarray(places), np.asfortranarray(deficits), START, LOWER, UPPER)
    np.testing.assert_array_equal(turned.parameters, plain.parameters)


@SOLVERS
def test_a_linearisation_keeps_each_point_in_its_place(solver):
    line = np.where(np.arange(21) == 3, np.nan, LINE)
    parameters = np.array([[0.7, 0.9, 2], [np.nan] * 3])
    values, derivatives = linearise_batch(
        LINE_SINGLE, np.array([[line] * 2]), parameters, np.empty((2, 0)), solver
    )
    np.testing.assert_allclose(values[0], bell(line, 0.7, 0.9, 2), atol=1e-9)
    np.testing.assert_allclose(derivatives[0, 2, 4:], bell(LINE[4:], 0.7, 0.9, 1), atol=1e-9)
    assert np.isnan(values[1]).all()
