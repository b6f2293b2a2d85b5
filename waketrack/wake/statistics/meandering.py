"""The spectrum of the wake centre's movement, in Strouhal number St = f D / U.

Each block's centres give a periodogram, which is summed in bands. A group's spectrum is their mean, and
its peak counts only where it stands out from both ends of the range.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Floats, Ints, Times, known_mean

EDGES = 10 ** (np.arange(-25, 11) / 10)
STROUHAL = np.sqrt(EDGES[1:] * EDGES[:-1])
"""The middles of the bands, ten to a decade."""
_BLOCKS_AT_ONCE = 500


@dataclass(frozen=True)
class MeanderingLimits:
    """What the meandering's size and spectrum assume. These are judgements, unless an origin is given."""

    fastest: float = 0.5  # [St] eddies down to two diameters move the whole wake (Larsen et al. 2008)
    station: float = 5.0  # [D] where it is reported: where the next turbine usually stands
    still: float = 0.01  # [D] a wake that moves less has only the spectrum of its centres' noise
    most_turn: float = 1.0  # [deg] a nacelle that turns more moves the wake as much as meandering does
    most_noise: float = 0.5  # the centres' errors over their scatter; more overstates the amplitude by 15 %
    length: float = 4.0  # [D] of wind that passes between two independent positions of the wake
    usual_speed: float = 8.0  # [m/s] for counting those positions where the wind is not known
    least_snapshots: int = 12  # in a block, for a spectrum
    least_tracked: float = 0.7  # the share of those with a centre; the gaps are bridged
    longest_step: float = 1.6  # over the mean step, in a block that counts as evenly sampled
    peak_errors: float = 2.5  # standard errors by which a peak must exceed both ends of the spectrum


LIMITS = MeanderingLimits()


class Spectra(NamedTuple):
    """The blocks' periodograms, summed in bands."""

    power: Floats
    """(block, station, band) Sum of f S(f) over the band's frequencies, in D^2; NaN without a spectrum."""
    members: Floats
    """(block, band) Number of those frequencies."""
    strouhal: Floats
    """(block, band) Their sum, as Strouhal numbers."""
    reach: Floats
    """(block, 2) The lowest and the highest Strouhal number."""


def block_spectra(time: Times, centres: Floats, edges: Ints, passage: Floats) -> Spectra:
    """From `centres` (snapshot, station) in D, of which block b has the rows from `edges[b]` to the next.

    `passage` is each block's D / U in s, or NaN to leave it out.
    """
    blocks, sizes, bands = len(passage), np.diff(edges), len(STROUHAL)
    out = Spectra(
        np.full((blocks, centres.shape[1], bands), np.nan, np.float32),
        np.zeros((blocks, bands)),
        np.zeros((blocks, bands)),
        np.full((blocks, 2), np.nan),
    )
    seconds = (time - time[:1]) / np.timedelta64(1, "s")
    wanted = (sizes >= LIMITS.least_snapshots) & (passage > 0)
    for size in np.unique(sizes[wanted]):
        alike = np.flatnonzero(wanted & (sizes == size))
        for chosen in np.array_split(alike, 1 + alike.size // _BLOCKS_AT_ONCE):
            steps = np.diff(seconds[edges[chosen, None] + np.arange(size)])
            even = steps.max(axis=1) <= LIMITS.longest_step * steps.mean(axis=1)
            chosen, step = chosen[even], steps[even].mean(axis=1)
            number = np.arange(1, size // 2 + 1)
            strouhal = number * (passage[chosen] / (size * step))[:, None]
            member = (np.searchsorted(EDGES, strouhal)[..., None] - 1 == np.arange(bands)).astype(float)
            series = centres[edges[chosen, None] + np.arange(size)].swapaxes(1, 2)
            out.power[chosen] = (_variance_by_frequency(series) * number) @ member
            out.members[chosen], out.strouhal[chosen] = member.sum(axis=1), (strouhal[:, None] @ member)[:, 0]
            out.reach[chosen] = strouhal[:, [0, -1]]
    return out


def _variance_by_frequency(series: Floats) -> Floats:
    """The one-sided periodogram along the last axis, without its mean. Short gaps are bridged."""
    size, known = series.shape[-1], np.isfinite(series)
    place = np.arange(size)
    before = np.maximum.accumulate(np.where(known, place, -1), axis=-1)
    after = np.minimum.accumulate(np.where(known, place, size)[..., ::-1], axis=-1)[..., ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == size, before, after)
    left, right = (np.take_along_axis(series, each.clip(0, size - 1), -1) for each in (before, after))
    filled = left + (right - left) * (place - before) / np.maximum(after - before, 1)
    window = np.hanning(size + 2)[1:-1]
    waves = np.fft.rfft((filled - filled.mean(axis=-1, keepdims=True)) * window)[..., 1:]
    variance = 2 * np.abs(waves) ** 2 / (size * window @ window)
    return np.where(known.mean(axis=-1, keepdims=True) >= LIMITS.least_tracked, variance, np.nan)


def mean_spectrum(spectra: Spectra, rows: Ints) -> Floats:
    """(station, band) The mean f S(f) of some blocks in D^2, within the range that most of them reach."""
    power = spectra.power[rows]
    count = np.isfinite(power[..., 0]).T @ spectra.members[rows]
    low, high = usual_reach(spectra, rows)
    seen = (count > 0) & (EDGES[1:] > low) & (EDGES[:-1] < high)
    return np.nansum(power, axis=0) / np.where(seen, count, np.nan)


def usual_reach(spectra: Spectra, rows: Ints) -> tuple[float, float]:
    """The mean of the blocks' lowest and highest Strouhal numbers."""
    low, high = known_mean(spectra.reach[rows])
    return float(low), float(high)


def peak_strouhal(spectra: Spectra, rows: Ints, station: int) -> float:
    """Where f S(f) peaks; NaN unless it falls towards both ends of the range by more than chance allows."""
    spectrum = mean_spectrum(spectra, rows)[station]
    rows = rows[np.isfinite(spectra.power[rows, station, 0])]
    seen = np.isfinite(spectrum)
    if not seen.any():
        return np.nan
    count, total = spectra.members[rows].sum(axis=0)[seen], spectra.strouhal[rows].sum(axis=0)[seen]
    spectrum = spectrum[seen]
    # Each band is averaged with its neighbours, lest the noisiest one win.
    weight = np.convolve(count, [0.5, 1, 0.5])[1:-1]
    smooth = np.convolve(spectrum * count, [0.5, 1, 0.5])[1:-1] / weight
    peak = int(smooth.argmax())
    if not (smooth[peak] > smooth * np.exp(LIMITS.peak_errors * np.sqrt(1 / weight + 1 / weight[peak])))[
        [0, -1]
    ].all():
        return np.nan
    near = slice(peak - 1, peak + 2)
    return float(np.exp(np.average(np.log(total / count)[near], weights=spectrum[near])))
