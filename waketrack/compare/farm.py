"""A verdict for each turbine of a farm, and the turbines ranked by the energy at stake."""

from collections.abc import Mapping

import xarray as xr

from waketrack.compare.attempts import NEEDS, sentence
from waketrack.compare.comparison import compare_sources, default_settings, minute_log
from waketrack.compare.farm_results import FarmComparison
from waketrack.compare.history import follow_vanes
from waketrack.compare.ranking import farm_cautions, farm_verdict, rank_turbines
from waketrack.compare.results import Skipped
from waketrack.core.errors import InputError, SettingsError
from waketrack.core.settings import Settings
from waketrack.farm.names import match_names

_NO_MAST = Skipped(
    analysis="Vane against mast",
    reason="A mast is compared only with the turbine beside it: name that one with turbine in [scada].",
    needs=NEEDS["Vane against mast"],
)


def compare_farm(
    logs: Mapping[str, xr.Dataset],
    wake: xr.Dataset | None = None,
    settings: Settings | None = None,
    *,
    layout: xr.Dataset | None = None,
    fast_logs: Mapping[str, xr.Dataset] | None = None,
) -> FarmComparison:
    """Check the vane of every turbine in a farm, and rank the turbines by the energy at stake.

    Each is compared as by `compare_vane`, with its neighbours' power as the wind. The energy at stake is
    the share of a generic turbine's annual energy that its offset costs (`energy_at_stake`).

    Parameters
    ----------
    logs : mapping of str to xarray.Dataset
        Each turbine's log, as `read_farm` gives them, with `vane` [deg], `power` [kW] and if possible
        `nacelle_position` [deg] and `wind_speed` [m/s].
    wake : xarray.Dataset, optional
        A ground lidar's tracking result with the dimension `turbine`.
    settings : Settings, optional
        For the filters, the rated power and the uncertainties of north; by default those of `wake`.
    layout : xarray.Dataset, optional
        As `read_layout` gives it, with the turbines named as in `logs`.
    fast_logs : mapping of str to xarray.Dataset, optional
        Stretches of raw rows for the yaw steps, where `logs` hold means.

    Returns
    -------
    FarmComparison
        The farm's verdict, the ranking, and each turbine's comparison and events.

    Examples
    --------
    >>> from waketrack.simulate import TurbineFaults, simulate_farm
    >>> farm = simulate_farm(4, days=200, faults={"T3": TurbineFaults(offset=8.0)})
    >>> compare_farm(farm.logs, layout=farm.layout).verdict.headline
    'Correct the vane of T3.'
    """
    if wake is not None and "turbine" not in wake.dims:
        raise SettingsError(None, "the tracking result is of one turbine", "Call compare_vane with its log")
    settings, wakes = default_settings(settings, wake), turbine_wakes(wake, list(logs))
    tidy, failed = dict(logs), dict.fromkeys(wakes.keys() - logs.keys(), "There are no SCADA data.")
    for name, log in logs.items():
        try:
            tidy[name] = minute_log(log)
        except InputError as error:
            failed[name] = f"{sentence(error.cause)} {sentence(error.remedy)}"
    names = [name for name in logs if name not in failed]
    histories, north = follow_vanes(tidy, names, settings, layout) if names else ({}, None)
    turbines = {}
    for name, history in histories.items():
        fast = (fast_logs or {}).get(name, logs[name])
        found = compare_sources(tidy[name], fast, wakes.get(name), None, settings, history)
        skipped = [_NO_MAST if each.analysis == _NO_MAST.analysis else each for each in found.skipped]
        turbines[name] = found.model_copy(update={"skipped": [*skipped, *history.skipped]})
    monitoring = {name: history.monitoring for name, history in histories.items() if history.monitoring}
    ranking = rank_turbines(turbines, monitoring, failed)
    cautions = list(farm_cautions(turbines, wakes, settings, layout))
    return FarmComparison(
        verdict=farm_verdict(ranking, turbines, monitoring, cautions),
        ranking=ranking,
        turbines=turbines,
        monitoring=monitoring,
        north=north,
    )


def turbine_wakes(wake: xr.Dataset | None, names: list[str]) -> dict[str, xr.Dataset]:
    """Each turbine's own result, under its name among `names` if it has one there."""
    tracked = [] if wake is None else wake["turbine"].values.tolist()
    matched = match_names(tracked, names)
    return {matched.get(name, name): wake.sel(turbine=name) for name in tracked if wake is not None}
