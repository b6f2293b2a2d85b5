"""A farm whose arrays and signals are worked out once, and shared by the results of all its turbines."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Literal

import xarray as xr

from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.settings.filters import FilterSettings
from waketrack.scada.neighbours import FarmGrid, farm_grid
from waketrack.scada.north.calibration import FarmNorth, farm_north
from waketrack.scada.tidy import tidy_log
from waketrack.yaw.monitor.own import OwnFindings, Search, own_findings
from waketrack.yaw.monitor.signals import Trace
from waketrack.yaw.neighbours.fit import Regression
from waketrack.yaw.neighbours.rows import neighbour_rows
from waketrack.yaw.rows import OperatingRows, Selection

WindReference = Literal["auto", "neighbours", "anemometer"]
Failure = InputError | InsufficientDataError


class PreparedFarm(Mapping[str, xr.Dataset]):
    """A farm's logs by turbine name, which remember what the yaw methods work out from them.

    Give it as `neighbours`, with one of its own logs, to `static_offset`, `find_optimum` and
    `monitor_offset`. The north calibration and each turbine's signals are then computed once for
    all calls, under the layout, filters and rated power that are given here.

    Parameters
    ----------
    logs : mapping of str to xarray.Dataset
        As `read_farm` gives them.
    layout : xarray.Dataset, optional
        `east` and `north` [m] along `turbine`, named as in `logs`.
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default each log's highest power. [kW]

    Examples
    --------
    >>> from waketrack.simulate import simulate_farm
    >>> from waketrack.yaw import static_offset
    >>> farm = PreparedFarm(simulate_farm(3, days=30).logs)
    >>> sorted(static_offset(farm["T1"], neighbours=farm).neighbours)
    ['T2', 'T3']
    """

    def __init__(
        self,
        logs: Mapping[str, xr.Dataset],
        layout: xr.Dataset | None = None,
        *,
        filters: FilterSettings | None = None,
        rated_power: float | None = None,
    ) -> None:
        self._logs = {name: tidy_log(log) for name, log in logs.items()}
        self.layout, self.filters, self.rated_power = layout, filters, rated_power
        self._own: dict[tuple[str, Search], OwnFindings | Failure] = {}
        self._traces: dict[str, tuple[Trace, Selection] | Failure] = {}

    def __getitem__(self, name: str) -> xr.Dataset:
        return self._logs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._logs)

    def __len__(self) -> int:
        return len(self._logs)

    @cached_property
    def grid(self) -> FarmGrid:
        """The logs on one time axis."""
        return farm_grid(self._logs, self.layout, self.filters, self.rated_power)

    @cached_property
    def north(self) -> FarmNorth:
        """The headings' steps and calibration."""
        return farm_north(self.grid)

    def number(self, name: str) -> int:
        """A turbine's place in the grid."""
        return self.grid.names.index(name)

    def rows(self, name: str) -> OperatingRows:
        """A turbine's power over its neighbours'. The rows are many, so they are not kept."""
        log = self[name]
        source = log.attrs.get("source")
        if len(self) == 1:
            cause = "there is no other turbine to take the wind from"
            raise InsufficientDataError(source, cause, "Give a farm's table, or use --reference anemometer")
        for needed in ("vane", "power"):
            if needed not in log:
                remedy = f"Name its column with --column {needed}=NAME"
                raise InputError(source, f"the log has no {needed}", remedy)
        return neighbour_rows(self.grid, self.north, self.number(name), log)

    def own(self, name: str, search: Search) -> OwnFindings | Failure:
        """What a turbine's own anemometers show, or why they show nothing."""
        if (name, search) not in self._own:
            try:
                self._own[name, search] = own_findings(self[name], search, self.filters, self.rated_power)
            except (InputError, InsufficientDataError) as error:
                self._own[name, search] = error.with_traceback(None)
        return self._own[name, search]

    def against_neighbours(self, name: str) -> tuple[Trace, Selection] | Failure:
        """A turbine's offset by period against its neighbours' power, or why there is none."""
        if name not in self._traces:
            try:
                rows = self.rows(name)
                self._traces[name] = Regression.of(rows).signal(self.grid.edges).trace, rows.selection
            except (InputError, InsufficientDataError) as error:
                self._traces[name] = error.with_traceback(None)
        return self._traces[name]


def farm_around(
    scada: xr.Dataset,
    neighbours: Mapping[str, xr.Dataset] | None,
    layout: xr.Dataset | None,
    wind_reference: WindReference,
    filters: FilterSettings | None,
    rated_power: float | None,
) -> tuple[PreparedFarm, str]:
    """The farm of a log and its neighbours over that log's period, and the log's name in it."""
    if wind_reference not in ("auto", "neighbours", "anemometer"):
        cause = f"there is no wind reference {wind_reference!r}"
        raise SettingsError(None, cause, "Choose auto, neighbours or anemometer")
    own = next((name for name, log in (neighbours or {}).items() if log is scada), None)
    if isinstance(neighbours, PreparedFarm):
        if own is not None:
            return neighbours, own
        layout = neighbours.layout if layout is None else layout
    own = own or str(scada.attrs.get("turbine") or "this turbine")
    logs = {own: tidy_log(scada)}
    for name, log in (neighbours or {}).items():
        # A neighbour whose log is of no use must not cost this turbine its result.
        with suppress(InputError, IndexError):
            part = tidy_log(log).sel(time=slice(*logs[own].time.values[[0, -1]]))
            if name != own and part.sizes["time"]:
                logs[name] = part
    return PreparedFarm(logs, layout, filters=filters, rated_power=rated_power), own
