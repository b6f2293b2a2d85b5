import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.simulate.scada_log import simulate_scada_log
from waketrack.yaw import PowerCurve, fit_benchmark, read_power_curve, static_offset

SPEEDS = np.arange(3.0, 16.0)
CURVE = PowerCurve.from_table(SPEEDS, np.minimum(1.5 * SPEEDS**3, 2000))


def plain_log(offset, exponent=3.0, noise=0.0, seed=0, seconds=60, rows=6000):
    source = np.random.default_rng(seed)
    speed, vane = source.uniform(4, 10, rows), source.normal(1.0, 7, rows)
    power = 1.5 * speed**3 * np.cos(np.radians(vane + offset)) ** exponent * source.normal(1, noise, rows)
    time = np.datetime64("2024-01-01", "ns") + np.arange(rows) * np.timedelta64(seconds, "s")
    return xr.Dataset(
        {"wind_speed": ("time", speed), "vane": ("time", vane), "power": ("time", power)}, {"time": time}
    )


@settings(max_examples=12)
@given(st.floats(-15, 15), st.floats(1.2, 3.5))
def test_the_law_is_recovered_exactly_without_noise(offset, exponent):
    result = static_offset(plain_log(offset, exponent))
    assert (result.offset, result.exponent) == pytest.approx((offset, exponent), abs=0.02)


@pytest.mark.parametrize(("method", "reference"), [("free", None), ("binned", None), ("curve", CURVE)])
def test_offset_and_mean_misalignment_are_told_apart(method, reference):
    result = static_offset(plain_log(-7, noise=0.01, rows=20_000), reference, method=method)
    assert (result.offset, result.bin_mean, result.mean_misalignment) == pytest.approx((-7, -7, -6), abs=0.25)


@pytest.mark.parametrize(("offset", "exponent", "days", "interval"), [(-9, 1.8, 30, 60), (3, 3, 90, 600)])
def test_a_turbine_with_stops_curtailment_and_drift(offset, exponent, days, interval):
    result = static_offset(simulate_scada_log(days, offset, exponent=exponent, interval=interval))
    assert result.offset == pytest.approx(offset, abs=0.5)
    assert result.exponent == pytest.approx(exponent, abs=0.2)
    assert result.changes == ()


def test_intervals_hold_the_truth_and_are_not_needlessly_wide():
    results = [static_offset(plain_log(4, noise=0.05, seed=seed, rows=3000)) for seed in range(30)]
    low, high = np.transpose([result.offset_statistical_interval for result in results])
    assert np.sum((low < 4) & (high > 4)) >= 26
    assert np.mean(high - low) < 6 * np.std([result.offset for result in results])


def test_a_known_vane_slope_is_allowed_for():
    log = simulate_scada_log(20, -4, vane_slope=0.8)
    assert static_offset(log).offset == pytest.approx(-5, abs=0.4)
    assert static_offset(log, vane_slope=0.8).offset == pytest.approx(-4, abs=0.3)


def test_a_change_within_the_period_is_reported():
    result = static_offset(simulate_scada_log(20, changes=[(12, 5)]))
    assert [abs(time.day - 13) <= 1 for time in result.changes] == [True]
    assert "mixture" in result.warnings[0]


def test_a_fast_unsorted_log_without_a_vane_column_is_averaged_to_minutes():
    log = plain_log(5, rows=1500)
    fast = log.reindex(time=log.time.values[0] + np.arange(9000) * np.timedelta64(10, "s"), method="ffill")
    fast = fast.assign(nacelle_position=0 * fast.vane + 358, wind_direction=(fast.vane + 358) % 360)
    result = static_offset(fast.drop_vars("vane").isel(time=slice(None, None, -1)))
    assert (result.offset, result.selection.rows) == (pytest.approx(5, abs=0.02), 1500)


@pytest.mark.parametrize("curve", [None, CURVE])
def test_the_papers_benchmark_runs_transfer_to_other_offsets(curve):
    runs = [(plain_log(offset, 3.1, 0.05, seed), offset) for seed, offset in enumerate([5, 10, -8, -10])]
    benchmark = fit_benchmark(runs, curve)
    assert benchmark.exponent == pytest.approx(3.1, abs=0.08)
    assert benchmark.power_curve(8.0) == pytest.approx(1.5 * 8**3, rel=0.005)
    for offset in (8, -6):
        result = static_offset(plain_log(offset, 3.1, 0.05, seed=9), benchmark)
        assert result.offset == pytest.approx(offset, rel=0.05)
        assert len(result.warnings) == 1


def test_a_curve_that_is_too_high_is_noticed():
    log = plain_log(3, noise=0.02)
    assert "may not suit" in static_offset(log.assign(power=0.95 * log.power), CURVE).warnings[0]
    with pytest.raises(InputError, match="times that of the reference"):
        static_offset(log.assign(power=log.power / 1000), CURVE)


@pytest.mark.parametrize("exponent", [0, -2])
@pytest.mark.parametrize("method", ["free", "binned"])
def test_power_without_a_maximum_gives_no_angle(exponent, method):
    with pytest.raises(InsufficientDataError, match="no clear maximum"):
        static_offset(plain_log(0, exponent, 0.05), method=method)


def test_repeated_rows_count_once():
    log = plain_log(2, rows=1000)
    assert static_offset(xr.concat([log, log], "time")).selection.rows == 1000


def test_too_few_rows_name_the_filter_that_took_them():
    log = plain_log(0)
    with pytest.raises(InsufficientDataError, match=r"stuck \d+"):
        static_offset(log.assign(vane=0 * log.vane))


@pytest.mark.parametrize(
    "arguments",
    [{"method": "curve"}, {"exponent": 0}, {"vane_slope": -1}, {"bin_width": 0}, {"speeds": (9, 5)}],
)
def test_impossible_arguments_are_refused(arguments):
    with pytest.raises(SettingsError):
        static_offset(plain_log(0, rows=500), **arguments)


@pytest.mark.parametrize("line", ["{},{}", "{};{}", "{} \t {}", '"{}","{}",0.4'])
def test_power_curves_are_read_as_users_keep_them(tmp_path, line):
    rows = [line.format(speed, min(1.5 * speed**3, 2000)) for speed in SPEEDS]
    text = "\n".join(["Wind speed (m/s),Power (kW)", *rows, ""])
    (tmp_path / "curve.csv").write_text(text.replace(".", ",") if ";" in line else text)
    curve = read_power_curve(tmp_path / "curve.csv")
    assert curve(7.5) == pytest.approx(1.5 * 7.5**3)
    assert np.isnan(curve(14.0))
