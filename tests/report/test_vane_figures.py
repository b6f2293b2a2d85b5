import numpy as np
import pytest

from tests.vane.logs import START, table, turbine_log
from waketrack.report import vane_figures
from waketrack.report.style import new_figure
from waketrack.vane import Correction, LinearTransfer, analyse_toggle, fit_transfer, toggle_schedule


def test_the_correction_is_drawn_as_what_it_adds_on_the_given_axes():
    ax = new_figure().add_subplot()
    assert vane_figures.plot_correction(Correction(transfer=LinearTransfer(slope=0.8, offset=1)), ax) is ax
    assert ax.lines[0].get_xydata()[-1] == pytest.approx([30, -5])


def test_many_means_become_a_density_under_the_fitted_line():
    vane = np.random.default_rng(0).normal(0, 8, 2100)
    ax = vane_figures.plot_transfer(fit_transfer(table(1, vane=vane, reference=0.8 * vane - 2)))
    assert ax.collections[0].get_array().sum() == 2100
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(0.8 * x - 2)


def test_a_toggle_test_without_power_shows_the_yaw_activity():
    log = turbine_log(0.8)
    result = analyse_toggle(log, toggle_schedule(log.time.values, START))
    shown = vane_figures.plot_toggle(result).lines[-1].get_ydata()
    assert list(shown) == [result.yaw.manoeuvre_reduction, result.yaw.yaw_distance_reduction]
