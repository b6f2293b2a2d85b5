"""What a series of lidar files holds, whether it looks upwind, and what keeps it from being tracked."""

from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.errors import InputError, WaketrackError, warn
from waketrack.core.result import Result
from waketrack.core.settings import LidarSettings
from waketrack.core.times import as_datetime
from waketrack.core.variables import SCAN_VARIABLES, TO_MIDDLE
from waketrack.execution.notices import recorded_warnings
from waketrack.inputs.given import Given
from waketrack.io.lidar import ScanSpan
from waketrack.io.lidar.beam_tables import read_beams
from waketrack.io.lidar.model import Window, no_rays
from waketrack.io.lidar.spans import cut_into_pieces, read_piece
from waketrack.lidar.cleaning.filters import MAX_SPEED, check_sign, clean_scans, count_rejections
from waketrack.lidar.forward import upwind_signs
from waketrack.lidar.site import serves_farm
from waketrack.lidar.snapshots import ScanPattern, describe_pattern, find_snapshots
from waketrack.lidar.stations import check_reach, default_stations
from waketrack.lidar.sweep_lag import compare_sweeps, warn_of_lag
from waketrack.wake.ground.view import ServedTurbine, describe_served, served_turbines

_SAMPLE_VALUES = 3_000_000
_NOTES_SHOWN = 6
# A sector whose middle is further from downstream than this cannot have been aimed at the wake.
_ASIDE = 45.0
# No wind lidar's range ends this near, in m.
_SHORTEST_REACH = 20.0
# Gates that see the outgoing pulse read the edge of the band, which is beyond this (m/s) and any usual wind.
_BAND_EDGE = 30.0
_ON_THE_GROUND = "For a lidar on the ground, set ground_position."


class ScanDescription(Result):
    """Lidar files of one format that are named alike."""

    files: list[str]
    """Their paths."""
    format: str
    """Such as Halo hpl or WindCube netCDF."""
    rays: int
    """Number of rays in all the files."""
    gates: int
    """Most gates of any ray."""
    start: datetime
    """Time of the first ray."""
    end: datetime
    """Time of the last ray."""
    periods: int
    """Number of clock-aligned 10 minutes that hold rays."""
    sample_rays: int
    """Number of rays, from the middle of the series, that the figures below come from."""
    range: tuple[float, float]
    """Range of the nearest and the farthest gate in m."""
    variables: list[str]
    """Variables of the scan model that the files have."""
    missing: list[str]
    """Those that they lack. None of them is needed for tracking."""
    pattern: ScanPattern
    """How the beam moves."""
    cleaning: dict[str, int]
    """Number of gates that cleaning keeps, and removes for each reason."""
    stations: list[float]
    """Stations in rotor diameters that `track` would take; empty without a diameter or a usable scan."""
    problems: list[str]
    """What must be put right before these files can be tracked."""
    notes: list[str]
    """What reading the files warns of."""
    served: list[ServedTurbine] = Field(default_factory=list)
    """For a ground lidar with a layout: the winds in which the scan shows each turbine's wake."""
    azimuth_corrections: list[float] = Field(default_factory=list)
    """The different angles in degrees that the instrument has already added to its azimuths, if it says."""

    def summary(self) -> str:
        """A few lines for people."""
        total = sum(self.cleaning.values())
        shares = (f"{name.replace('_', ' ')} {n / total:.1%}" for name, n in self.cleaning.items() if n)
        sampled = self.sample_rays < self.rays
        facts = {
            "rays": f"{self.rays:,} of {self.gates} gates, from {self.range[0]:g} to {self.range[1]:g} m",
            "span": f"{self.start:%Y-%m-%d %H:%M:%S} to {self.end:%Y-%m-%d %H:%M:%S} UTC",
            "missing": ", ".join(self.missing) + " (optional)" * bool(self.missing),
            "sample": f"{self.sample_rays:,} rays, for what follows" * sampled,
            "pattern": str(self.pattern),
            "azimuth": azimuth_note(self),
            "cleaning": ", ".join(shares),
            "stations": ", ".join(f"{station:g}" for station in self.stations) + " D" * bool(self.stations),
        }
        others = f" and {len(self.files) - 1:,} more" if len(self.files) > 1 else ""
        notes = self.notes[:_NOTES_SHOWN]
        if len(self.notes) > len(notes):
            notes.append(f"{len(self.notes) - len(notes):,} more; the JSON lists them")
        rows = [*facts.items(), *(("serves", text) for text in describe_served(self.served))]
        rows += [*(("problem", text) for text in self.problems), *(("note", n) for n in notes)]
        return labelled(f"{self.files[0]}{others}: lidar scans, {self.format}", rows)


class ForwardDescription(Result):
    """Files of a nacelle lidar that looks upwind, which belong under [forward_lidar]."""

    files: list[str]
    """Their paths."""
    shows: str
    """What they were recognised by."""
    problems: list[str]
    """What must be put right before they can be used."""

    def summary(self) -> str:
        """A few lines for people."""
        others = f" and {len(self.files) - 1:,} more" if len(self.files) > 1 else ""
        rows = [
            ("shows", self.shows),
            ("use", "for `compare` and `run`, under [forward_lidar]; no wake to track"),
        ]
        rows += [("problem", text) for text in self.problems]
        return labelled(f"{self.files[0]}{others}: a lidar that looks upwind", rows)


def describe_forward(paths: list[Path], given: Given, shows: str = "") -> ForwardDescription:
    """Describe such files by the start of the first."""
    problems = []
    try:
        with recorded_warnings():
            piece = next(read_beams(paths[0], given.settings.forward_lidar, Window(), {}), pd.DataFrame())
        if "relative_direction" in piece:
            shows = "the instrument's own relative wind direction"
        elif "range" in piece and not shows:
            beams = np.unique(np.round([piece["azimuth"], piece["elevation"]]), axis=1).shape[1]
            shows = f"{beams} beams, from {np.nanmin(piece['range']):g} to {np.nanmax(piece['range']):g} m"
    except InputError as error:
        problems.append(f"{error.cause}. {error.remedy}.")
    return ForwardDescription(
        files=list(map(str, paths)), shows=shows or "a table of beams", problems=problems
    )


def azimuth_note(series: ScanDescription) -> str:
    """What to say of the instrument's own correction, so that nobody applies it twice."""
    if not any(series.azimuth_corrections):
        return ""
    angles = " or ".join(f"{angle:g}" for angle in series.azimuth_corrections)
    return f"holds the instrument's azimuth_correction of {angles} degrees; azimuth_offset is what remains"


def labelled(title: str, rows: list[tuple[str, str]]) -> str:
    """A title over labelled lines; those without text are left out."""
    return "\n".join([title, *(f"  {label:9}{text}" for label, text in rows if text)])


def describe_scans(
    spans: Mapping[Path, ScanSpan], given: Given, notes: list[str], on_error: Callable[[InputError], object]
) -> ScanDescription | ForwardDescription | None:
    """Describe a series from its spans and a sample. A file that fails goes to `on_error` and is left out."""
    spans, lidar = dict(spans), given.settings.lidar

    def leave_out(error: InputError) -> None:
        spans.pop(Path(error.source or ""), None)
        on_error(error)

    with recorded_warnings() as messages:
        sample = _sample(spans, lidar, leave_out)
        if sample is None:
            for path in spans:
                on_error(no_rays(path))
            return None
        cleaned, pattern = clean_scans(sample, lidar), describe_pattern(sample)
        if lidar.ground_position is None and (shows := upwind_signs(cleaned)):
            return describe_forward(list(spans), given, shows)
        problems = _unit_problems(sample) or _view_problems(cleaned, pattern, lidar)
        _warn_of_blind_zone(cleaned)
        warn_of_lag([compare_sweeps(cleaned)])
        stations: tuple[float, ...] = ()
        # Where a ground lidar's beams go depends on SCADA's heading, which `track` checks.
        if given.has_diameter and not problems and lidar.ground_position is None:
            try:
                chosen = given.settings.tracking.stations or default_stations(cleaned, given.settings)
                check_reach(cleaned, given.settings, chosen)
                stations = chosen
            except WaketrackError as error:
                problems.append(str(error))
        served = []
        if serves_farm(given.settings) and not problems:
            try:
                served = served_turbines(cleaned, given.settings, given.has_diameter)
            except WaketrackError as error:
                problems.append(str(error))
    ranges = sample["range"].values
    return ScanDescription(
        files=list(map(str, spans)),
        format=next(iter(spans.values())).format,
        rays=sum(span.rays for span in spans.values()),
        gates=max(span.gates for span in spans.values()),
        start=as_datetime(min(span.first for span in spans.values())),
        end=as_datetime(max(span.last for span in spans.values())),
        periods=len({period for span in spans.values() for period in span.periods}),
        sample_rays=sample.sizes["time"],
        range=tuple(round(float(end.reduce(ranges, axis=None)), 2) for end in (np.fmin, np.fmax)),
        variables=[name for name in SCAN_VARIABLES if name in sample.variables],
        missing=[name for name in SCAN_VARIABLES if name not in {*sample.variables, *TO_MIDDLE.values()}],
        pattern=pattern,
        cleaning=count_rejections(cleaned),
        stations=list(stations),
        problems=problems,
        served=served,
        azimuth_corrections=sorted(
            {angle for span in spans.values() if (angle := span.azimuth_correction) is not None}
        ),
        notes=list(dict.fromkeys([*notes, *messages])),
    )


def _sample(
    spans: Mapping[Path, ScanSpan], lidar: LidarSettings, leave_out: Callable[[InputError], None]
) -> xr.Dataset | None:
    """The piece nearest the middle that can be read: a campaign's first and last files are often trials."""
    pieces = cut_into_pieces(spans.values(), _SAMPLE_VALUES)
    for number in sorted(range(len(pieces)), key=lambda number: abs(number - (len(pieces) - 1) / 2)):
        if (sample := read_piece(spans, pieces[number], lidar, leave_out)) is not None:
            return sample
    return None


def _unit_problems(scans: xr.Dataset) -> list[str]:
    """Values that make sense only in other units than the files claim."""
    azimuth, elevation, speed = (np.abs(scans[n].values) for n in ("azimuth", "elevation", "radial_velocity"))
    small_angles = azimuth.max() <= 2 * np.pi and elevation.max() <= np.pi / 2
    suspects = {
        'azimuth = "rad", elevation = "rad"': small_angles and np.unique(azimuth.round(2)).size > 3,
        'range = "km"': not (scans["range"].values > _SHORTEST_REACH).any(),
        'radial_velocity = "cm/s"': np.sum(speed[np.isfinite(speed)] > MAX_SPEED)
        > np.isfinite(speed).sum() / 2,
    }
    return [
        f"the values of {units.split()[0]} look as if they were in other units. "
        f"If so, state them under [lidar], as units = {{ {units} }}."
        for units, suspect in suspects.items()
        if suspect
    ]


def _warn_of_blind_zone(cleaned: xr.Dataset) -> None:
    speed = np.abs(cleaned["radial_velocity"].values)
    fast, slow = (speed > _BAND_EDGE).sum(axis=0), (speed <= _BAND_EDGE).sum(axis=0)
    first_sound = int(np.argmax(slow > fast))
    if 2 * fast[:first_sound].max(initial=0) > len(speed):
        reach = np.nanmin(cleaned["range"].values[..., first_sound])
        warn(
            f"the nearest gates read over {_BAND_EDGE:g} m/s, as in a blind zone; set range_min = {reach:.0f}"
        )


def _view_problems(cleaned: xr.Dataset, pattern: ScanPattern, lidar: LidarSettings) -> list[str]:
    """Why the beams do not show a wake from behind the rotor, as far as they alone can tell."""
    if not pattern.snapshots:
        return ["these rays form no scan across a wake. Tracking needs PPI sectors, a grid or a rosette."]
    if lidar.ground_position is not None:
        return []
    rays = find_snapshots(cleaned).rays
    rays = rays[rays >= 0]
    # Beyond the zenith a beam looks the other way.
    over_the_top = np.abs(wrap_180(cleaned["elevation"].values[rays])) > 90
    bearing = cleaned["azimuth"].values[rays] + 180 * over_the_top
    middle = wrap_360(pattern.azimuth_range[0] + pattern.azimuth_width / 2 + 180 * over_the_top.all())
    downstream = -lidar.azimuth_offset
    all_round = pattern.azimuth_width > 180 or over_the_top.any() != over_the_top.all()
    if not all_round and abs(wrap_180(middle - downstream)) > max(_ASIDE, pattern.azimuth_width / 2):
        return [
            f"the sector is centred on azimuth {middle:.0f}, but {wrap_360(downstream):g} is taken as "
            f"downstream. Set azimuth_offset under [lidar] from the survey of the mounting. {_ON_THE_GROUND}"
        ]
    rays = rays[np.abs(wrap_180(bearing - downstream)) <= _ASIDE]
    try:
        check_sign(cleaned["radial_velocity"].values[rays])
    except WaketrackError as error:
        return [f"{error} {_ON_THE_GROUND}" if all_round else str(error)]
    return []
