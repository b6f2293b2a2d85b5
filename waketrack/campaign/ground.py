"""What `track_campaign` does differently for a lidar on the ground."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from waketrack.campaign.align import PERIODS_CHECKED, align_on_ground, ground_echoes
from waketrack.campaign.summary import TurbineSummary
from waketrack.core.angles import circular_mean
from waketrack.core.arrays import Times
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import Settings
from waketrack.core.times import block_length
from waketrack.execution.chunks import Chunk, Source, Span, Timeline
from waketrack.execution.notices import Notices, recorded_warnings
from waketrack.execution.store import key_of, pack
from waketrack.inputs.chunks import Outcome, as_times, read_window, sample_scans
from waketrack.inputs.files import scan_chunks
from waketrack.inputs.logs import SCADA_NEEDED, blocks_of, column_passes, table_digest
from waketrack.io.lidar import validate_scans
from waketrack.io.tables import read_farm, read_scada
from waketrack.lidar import clean_scans
from waketrack.lidar.alignment import Alignment, north_error
from waketrack.lidar.site import Site, ground_layout, log_name, site_of
from waketrack.wake.ground.model import LENGTH
from waketrack.wake.ground.track import check_method, check_wake_side, track_ground, wake_side, with_site
from waketrack.wake.operation import block_operation, farm_operation

Compute = Callable[[Callable[..., Outcome], dict[str, Chunk], Callable[[Chunk], tuple[Any, ...]]], Any]

_SUMMARISED = (
    *("block_status", "wake_direction", "wake_direction_error"),
    *("misalignment", "misalignment_mounting_error"),
)


class GroundCampaign:
    """The site, logs and alignment that all chunks of a campaign share."""

    site: Site
    alignment: Alignment | None = None

    def __init__(self, settings: Settings, notices: Notices) -> None:
        check_method(settings)
        self._settings, self._notices = settings, notices
        self._parts: list[dict[str, NDArray]] = []

    def track(self, sources: list[Source], plain: Settings, compute: Compute) -> Any:
        """What `compute` gives for the chunks; None if files turned out unreadable."""
        known, notices = len(self._notices.unreadable), self._notices
        block = int(block_length(plain.tracking.block_minutes).astype(np.int64))
        blocks = blocks_of(Timeline(sources).periods, block).view("M8[ns]")
        with recorded_warnings() as warnings:
            turbines = _read_operation(self._settings, blocks)
            layout = ground_layout(self._settings, list(turbines))
        self.site = site = site_of(layout, plain.lidar)
        _check_range(site, sources)
        logs = farm_operation(turbines, site.names, blocks)
        if turbines and not logs["heading"].count():
            warnings.append(
                "SCADA has no nacelle_position at the times of the scans, so only the wakes' directions are "
                "found. Check its columns, time_zone in [scada] and clock_offset in [lidar]"
            )
        notices.tell(warnings)

        echoes, sides = [], []
        for scans in sample_scans(sources, plain, notices, PERIODS_CHECKED):
            if plain.farm.layout:
                echoes.append(ground_echoes(scans, plain))
            with recorded_warnings():
                sides.append(wake_side(clean_scans(scans, plain.lidar), plain, site))
        if len(notices.unreadable) > known:
            return None
        with suppress(InsufficientDataError):
            self.alignment = align_on_ground(echoes, plain, layout) if echoes else None
        if self.alignment and self.alignment.contradiction:
            notices.tell([self.alignment.contradiction])
        if not (self.alignment and self.alignment.lidar_is_wrong):
            check_wake_side(sides)

        def logs_of(chunk: Chunk) -> xr.Dataset:
            return logs.isel(block=slice(*np.searchsorted(blocks, as_times(chunk.span))))

        common = plain.model_dump_json(), site.names, site.hubs.tobytes(), site.diameters.tobytes()
        chunks = {
            key_of(
                "chunk", *common, each.span, [s.identity for s in each.sources], table_digest(logs_of(each))
            ): each
            for each in scan_chunks(sources, plain)
        }
        return compute(
            track_ground_chunk, chunks, lambda each: (plain, site, each.span, each.window, logs_of(each))
        )

    def finish(self, part: xr.Dataset) -> xr.Dataset:
        """A chunk's result with what holds for the whole campaign; kept chunks do not depend on that."""
        part = with_site(part, self.site, self._settings, north_error(self.alignment, self._settings.lidar))
        shape = part.sizes["block"], len(self.site.names)
        self._parts.append({name: part[name].values.reshape(shape).copy() for name in _SUMMARISED})
        return part

    def summary(self) -> dict[str, object]:
        """The fields that a `TrackSummary` gains, once all parts are finished."""
        whole = {name: np.concatenate([part[name] for part in self._parts]) for name in self._parts[0]}
        # A lone log that names no turbine is known by its file, which is no name to show.
        names = self.site.names if self._settings.farm.layout else [self._settings.scada.turbine or "Turbine"]
        turbines = [
            _describe(name, {key: values[:, index] for key, values in whole.items()})
            for index, name in enumerate(names)
        ]
        return {"turbines": turbines, "alignment": self.alignment}


def track_ground_chunk(
    sources: Sequence[Source], settings: Settings, site: Site, span: Span, window: Span, logs: xr.Dataset
) -> Outcome:
    """Track the blocks of `span` in a ground lidar's files."""
    with recorded_warnings() as warnings:
        scans, errors = read_window(sources, settings, window, np.inf)
        if errors:
            return errors
        result = xr.Dataset({"snapshots": ("block", []), "status": ("time", [])})
        if scans is not None:
            cleaned = clean_scans(validate_scans(scans), settings.lidar)
            result = track_ground(cleaned, settings, site, logs, *as_times(span))
    return pack(result, warnings)


def _check_range(site: Site, sources: Sequence[Source]) -> None:
    apart, reach = np.hypot(*site.hubs[:, :2].T), max(max(source.distances) for source in sources)
    if (apart - LENGTH * site.diameters).min() > reach:
        raise SettingsError(
            None,
            f"the nearest turbine is {apart.min():,.0f} m from the lidar, whose gates end at {reach:,.0f} m",
            "Give ground_position under [lidar] in the layout's own coordinates, or else from the tower",
        )


def _read_operation(settings: Settings, blocks: Times) -> dict[str, xr.Dataset]:
    """Each logged turbine's `block_operation`. Large tables are read one column at a time."""
    turbines: dict[str, xr.Dataset] = {}
    for names in column_passes(settings.scada, SCADA_NEEDED) if settings.scada.files else []:
        if settings.farm.layout:
            logs = read_farm(settings.scada.files, settings.scada, variables=names)
        else:
            own = read_scada(settings.scada.files, settings.scada, variables=names)
            logs = {log_name(own, settings): own}
        for name, log in logs.items():
            new = block_operation(log, blocks, settings)
            if (old := turbines.get(name)) is not None:
                stands = (old.operation == BlockStatus.TURBINE_STOPPED) | (new.operation == BlockStatus.GOOD)
                new["heading"] = new.heading.fillna(old.heading)
                new["operation"] = old.operation.where(stands, new.operation)
            turbines[name] = new
    return turbines


def _describe(name: str, blocks: Mapping[str, NDArray]) -> TurbineSummary:
    status = blocks["block_status"]
    means = {
        "wake_direction": circular_mean(blocks["wake_direction"]),
        "wake_direction_error": pd.Series(blocks["wake_direction_error"]).dropna().median(),
        "misalignment": pd.Series(blocks["misalignment"]).mean(),
        "north_error": pd.Series(blocks["misalignment_mounting_error"]).mean(),
    }
    return TurbineSummary(
        turbine=name,
        good_blocks=int(np.sum(status == BlockStatus.GOOD)),
        block_status={
            each.name.lower(): int(np.sum(status == each)) for each in BlockStatus if each in status
        },
        **{key: float(value) if np.isfinite(value) else None for key, value in means.items()},
    )
