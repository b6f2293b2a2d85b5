import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm

from tests.fit.formulas import jacobian_of, values_of
from waketrack.fit.gaussians import DOUBLE, LINE_DOUBLE, LINE_SINGLE, SINGLE
from waketrack.fit.solver import fit_batch
from waketrack.wake.model import SECTION, VOLUME

TEMPLATES = pytest.mark.parametrize(
    "template",
    [SINGLE, DOUBLE, LINE_SINGLE, LINE_DOUBLE, SECTION, VOLUME],
    ids=lambda each: each.model.__name__,
)


def random_problem(template, seed):
    rng = np.random.default_rng(seed)
    arguments = rng.uniform(0.2, 0.8, len(template.parameters) + len(template.constants))
    return arguments, rng.uniform(-1, 1, (len(template.inputs), 45))


@TEMPLATES
@pytest.mark.parametrize("seed", range(3))
def test_derivatives_equal_complex_step_derivatives(template, seed):
    arguments, inputs = random_problem(template, seed)
    steps = arguments + 1e-30j * np.eye(len(arguments))[: len(template.parameters)]
    expected = np.array([template.model(tuple(p), tuple(inputs))[0].imag * 1e30 for p in steps]).T
    np.testing.assert_allclose(jacobian_of(template, arguments, inputs), expected, rtol=1e-9, atol=1e-12)


@TEMPLATES
def test_machine_code_evaluates_the_formula_as_numpy_does(template):
    arguments, inputs = random_problem(template, 7)
    size = len(template.parameters)
    fits = fit_batch(
        template,
        inputs,
        np.zeros((1, 45)),
        arguments[:size],
        constants=arguments[size:],
        prior=arguments[:size],
        prior_spread=1.0,
        max_evaluations=1,
    )
    jacobian = jacobian_of(template, arguments, inputs)
    assert fits.cost[0] == pytest.approx(0.5 * np.sum(values_of(template, arguments, inputs) ** 2), rel=1e-9)
    np.testing.assert_allclose(
        fits.inverse_hessian[0], np.linalg.inv(jacobian.T @ jacobian + np.eye(size)), atol=1e-8
    )


def test_gaussians_are_the_papers_equations():
    y, z = np.array([[-30.0, 5, 40], [10, -20, 25]])
    points = np.column_stack([y, z])
    outer = multivariate_normal([8, -3], [[40**2, -0.6 * 40 * 25], [-0.6 * 40 * 25, 25**2]])
    inner = multivariate_normal([8, -3], 12**2)
    single = [8, -3, 40, 25, -0.6, 9000 * outer.pdf([8, -3])]
    np.testing.assert_allclose(values_of(SINGLE, single, [y, z]), 9000 * outer.pdf(points))
    np.testing.assert_allclose(
        values_of(DOUBLE, [*single, 12, 500 * inner.pdf([8, -3])], [y, z]),
        9000 * outer.pdf(points) - 500 * inner.pdf(points),
    )


def test_three_nodes_stand_for_a_gaussian_probe():
    def deficit(y):
        return 0.5 * 2 ** -((abs(y - 0.1) / 0.5) ** 4)

    probe = 0.05
    exact = 1 - quad(lambda s: deficit(0.55 + s) * norm.pdf(s, scale=probe), -1, 1, points=[0])[0]
    arguments = [0.1, 0, 0.5, np.log(0.5), 0, 0, 0, 4, 0, 0, 0, 0, 0, 0]
    seen = values_of(SECTION, arguments, [[0.55], [0], [3**0.5 * probe], [0], [1], [1]])[0]
    assert seen == pytest.approx(exact, abs=1e-4)
    assert abs(1 - deficit(0.55) - exact) > 1e-3
