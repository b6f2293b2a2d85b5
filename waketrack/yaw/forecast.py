"""Forecasts of the dynamic yaw error, one minute ahead (Gao and Hong, 2021, section III)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.result import Details, Interval, Result
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import MINUTE
from waketrack.scada.filters import PARTIAL_LOAD
from waketrack.yaw.power_law import Blocks, ratio, resampling_blocks
from waketrack.yaw.rows import OperatingRows, Selection, operating_rows

_LAGS, _HISTORY = 5, 10
_TRAINING_SHARE = 0.8
_MIN_SAMPLES = 200
# Large errors are what a forecast is for, so the vane's range is not cut; nor is the power curve needed.
_SKIPPED_FILTERS = (*PARTIAL_LOAD, "vane_range", "outlier")
_INPUTS = ("power", "wind_speed", "wind_direction")
# The kernel machine's cost grows with the square of its samples.
_MAX_SVR_SAMPLES, _MAX_TREE_SAMPLES = 4000, 10_000
_DISTINGUISHING_COEFFICIENT = 0.5


class ForecastScore(Result):
    """One model's errors on the test samples."""

    mae: float
    """Degrees (eq. 16)."""
    rmse: float
    """Degrees (eq. 17)."""
    skill: float
    """1 - rmse / the rmse of the better persistence model."""
    skill_interval: Interval
    correction_factor: float
    """Per cent of the total yaw error that the forecast and the static offset would remove (eq. 18)."""


class Forecast(Result):
    """How well the next vane reading can be forecast."""

    scores: dict[str, ForecastScore]
    """`ridge`, `svr`, `random_forest`, their mean `hybrid`, and the baselines `persistence` (the last
    reading), `persistence_10` (the mean of the last ten) and `mean` (the training mean)."""
    grey_grades: dict[str, float]
    """Grey relational grade of each signal with the next reading in the training data, highest first."""
    inputs: tuple[str, ...]
    """The signals used besides the last five vane readings."""
    horizon: float
    """Seconds ahead: a minute, or one row of a slower log."""
    offset: float
    """The static offset in degrees that the correction factor takes as exactly known."""
    training_samples: int
    test_samples: int
    transferred: bool
    """Whether the models were trained on another log."""
    selection: Selection
    warnings: tuple[str, ...]
    details: Details
    """The test samples' `observed` readings and each model's forecast."""


@dataclass(frozen=True)
class _Samples:
    time: Times
    """Of the reading to forecast."""
    target: Floats
    history: Floats
    """The readings before it, latest first."""
    signals: dict[str, Floats]
    """At the time of the latest."""

    def __getitem__(self, at: slice) -> "_Samples":
        signals = {name: values[at] for name, values in self.signals.items()}
        return _Samples(self.time[at], self.target[at], self.history[at], signals)

    def features(self, inputs: tuple[str, ...]) -> Floats:
        columns = [self.signals[name] for name in inputs if name != "wind_direction"]
        if "wind_direction" in inputs:
            direction = np.radians(self.signals["wind_direction"])
            columns += [np.sin(direction), np.cos(direction)]
        return np.column_stack([self.history[:, :_LAGS], *columns])


def forecast_yaw_error(
    scada: xr.Dataset,
    training: xr.Dataset | None = None,
    *,
    offset: float = 0.0,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
) -> Forecast:
    """Score forecasts of the vane's next reading against persistence.

    Ridge regression, support vector regression, a random forest and their mean predict it from the last
    five readings, and from power, wind speed and wind direction where those are logged [1]_. A sample
    needs eleven rows in a row, so no lag reaches across a gap or a stop. Needs the extra `forecast`.

    Parameters
    ----------
    scada : xarray.Dataset
        With `vane` [deg], best in rows of a minute or faster.
    training : xarray.Dataset, optional
        Another log to train on. Without it, the first 80 % of `scada` train and the rest score.
    offset : float
        The vane's known static offset, for the correction factor. [deg]
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default the log's highest power. [kW]

    Returns
    -------
    Forecast
        Each model's errors, and its skill over persistence.

    References
    ----------
    .. [1] Gao and Hong (2021), eqs. 15 and 18.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> forecast_yaw_error(simulate_scada_log(0.3)).horizon
    60.0
    """
    models = _models()
    if not abs(offset) <= 90:
        raise SettingsError(None, f"the offset is {offset:g} degrees", "Give the one that `yaw static` finds")
    logs = [_with_direction(log) for log in (scada, training) if log is not None]
    inputs = tuple(name for name in _INPUTS if all(name in log for log in logs))
    rows = [operating_rows(log, ("vane", *inputs), filters, rated_power, _SKIPPED_FILTERS) for log in logs]
    if not np.isclose(rows[0].interval, rows[-1].interval, rtol=0.1):
        cause = (
            f"the training log has a row every {rows[-1].interval:g} s, this one every {rows[0].interval:g} s"
        )
        raise InputError(rows[0].source, cause, "Give logs of one interval")
    test = _samples(rows[0])
    if training is None:
        split = int(_TRAINING_SHARE * test.target.size)
        train, test = test[:split], test[split:]
    else:
        train = _samples(rows[1])
    forecasts = {}
    for name, model in models.items():
        stride = -(-train.target.size // {"svr": _MAX_SVR_SAMPLES}.get(name, _MAX_TREE_SAMPLES))
        part = train if name == "ridge" else train[::stride]
        forecasts[name] = model.fit(part.features(inputs), part.target).predict(test.features(inputs))
    forecasts["hybrid"] = np.mean(list(forecasts.values()), axis=0)
    forecasts["persistence"], forecasts["persistence_10"] = test.history[:, 0], test.history.mean(axis=1)
    forecasts["mean"] = np.full(test.target.size, train.target.mean())
    horizon = rows[0].interval
    slow = f"the log has a row every {horizon:g} s, so the forecast is that far ahead, not a minute"
    return Forecast(
        scores=_scores(test.target, forecasts, offset, resampling_blocks(test.time)),
        grey_grades=grey_grades(train.target, train.signals),
        inputs=inputs,
        horizon=horizon,
        offset=offset,
        training_samples=train.target.size,
        test_samples=test.target.size,
        transferred=training is not None,
        selection=rows[0].selection,
        warnings=(slow,) if horizon > 1.1 * MINUTE else (),
        details=xr.Dataset(
            {name: ("time", values) for name, values in ({"observed": test.target} | forecasts).items()},
            {"time": test.time},
        ),
    )


def grey_grades(target: Floats, signals: dict[str, Floats]) -> dict[str, float]:
    """Deng's grey relational grades: the mean of (min + 0.5 max) / (distance + 0.5 max).

    Distances are between series scaled to [0, 1], and min and max are over all signals. Constant
    signals are left out. A grade measures nearness in shape, which is not skill in forecasting.

    >>> grey_grades(np.array([0.0, 1, 2]), {"against": np.array([2.0, 1, 0]), "with": np.array([5.0, 7, 9])})
    {'with': 1.0, 'against': 0.5555555555555555}
    """

    def scaled(values: Floats) -> Floats:
        return ratio(values - np.nanmin(values), np.nanmax(values) - np.nanmin(values), 0.0)

    varying = {
        name: values for name, values in signals.items() if np.unique(values[np.isfinite(values)]).size > 1
    }
    if not varying:
        return {}
    distance = np.abs([scaled(values) - scaled(target) for values in varying.values()])
    reach = _DISTINGUISHING_COEFFICIENT * np.nanmax(distance)
    grades = np.nanmean(ratio(np.nanmin(distance) + reach, distance + reach, 1.0), axis=1)
    return dict(sorted(zip(varying, map(float, grades), strict=True), key=lambda item: -item[1]))


def _models() -> dict[str, Any]:
    try:
        from sklearn.compose import TransformedTargetRegressor
        from sklearn.ensemble import RandomForestRegressor
        from sklearn.linear_model import RidgeCV
        from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler
        from sklearn.svm import SVR
    except ImportError as error:
        raise SettingsError(
            None, "forecasts need scikit-learn", 'Install it with pip install "waketrack[forecast]"'
        ) from error
    # The kernel's width is chosen on later parts of the training data, as it will be used.
    search = GridSearchCV(
        SVR(), {"gamma": [0.001, 0.01, 0.1]}, scoring="neg_mean_squared_error", cv=TimeSeriesSplit(3)
    )
    kernel = TransformedTargetRegressor(search, transformer=StandardScaler())
    return {
        "ridge": make_pipeline(StandardScaler(), RidgeCV(np.logspace(-2, 4, 13))),
        "svr": make_pipeline(StandardScaler(), kernel),
        "random_forest": RandomForestRegressor(100, min_samples_leaf=10, max_features=0.5, random_state=0),
    }


def _with_direction(scada: xr.Dataset) -> xr.Dataset:
    if "wind_direction" not in scada and "nacelle_position" in scada and "vane" in scada:
        return scada.assign(wind_direction=(scada.nacelle_position + scada.vane) % 360)
    return scada


def _samples(rows: OperatingRows) -> _Samples:
    step = np.diff(rows.time) / np.timedelta64(1, "s")
    breaks = np.r_[0, np.cumsum(np.abs(step - rows.interval) > 0.25 * rows.interval)]
    at = np.flatnonzero(breaks[_HISTORY:] == breaks[:-_HISTORY]) + _HISTORY
    if at.size < _MIN_SAMPLES:
        raise InsufficientDataError(
            rows.source,
            f"{at.size} rows follow ten unbroken rows of production, and {_MIN_SAMPLES} are needed",
            "Give a longer log, or one with fewer gaps",
        )
    vane = rows["vane"]
    signals = {name: values[at - 1] for name, values in rows.columns.items() if name != "status"}
    return _Samples(rows.time[at], vane[at], vane[at[:, None] - np.arange(1, _HISTORY + 1)], signals)


def _scores(
    observed: Floats, forecasts: dict[str, Floats], offset: float, blocks: Blocks
) -> dict[str, ForecastScore]:
    together = np.zeros(observed.size, int)
    squares = {
        name: blocks.sums(together, 1, (values - observed) ** 2)[:, 0] for name, values in forecasts.items()
    }
    baseline = min(squares["persistence"], squares["persistence_10"], key=lambda draws: draws[0])
    total = np.sum((observed + offset) ** 2)
    scores = {}
    for name, values in forecasts.items():
        skill = 1 - np.sqrt(ratio(squares[name], baseline))
        scores[name] = ForecastScore(
            mae=np.abs(values - observed).mean(),
            rmse=np.sqrt(squares[name][0] / observed.size),
            skill=skill[0],
            skill_interval=blocks.interval(skill),
            correction_factor=100 * (1 - np.sqrt(ratio(squares[name][0], total))),
        )
    return scores
