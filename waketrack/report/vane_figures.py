"""Figures of the vane's transfer function, yaw steps, toggle tests and replays."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from waketrack.core.angles import wrap_180
from waketrack.core.correction import Correction
from waketrack.core.formatting import with_interval
from waketrack.core.result import FarmResult
from waketrack.report.style import COLOURS, new_figure, plain_text, prepare_axes
from waketrack.scada.resample import resample_means
from waketrack.scenes.scene import BLUE, GREEN, GREY, ORANGE, VERMILION
from waketrack.vane import ReplayResult, StepResult, ToggleResult, TransferResult

# More points than this hide each other, and are drawn as a density.
_MAX_POINTS = 2000
_REPLAY_SPAN = np.timedelta64(2, "h")


@plain_text
def plot_steps(result: StepResult | FarmResult[StepResult], ax: Axes | None = None) -> Axes:
    """Draw the mean measured wind direction and heading around a manoeuvre, with their 99 % bands.

    Parameters
    ----------
    result : StepResult or FarmResult
        From `analyse_steps`. Of a farm's results, each turbine's slope is drawn with its 95 % interval.
    ax : Axes, optional
        Where to draw; by default on a new figure, which opens no window.

    Returns
    -------
    Axes
        For `save_figure`, or for more drawing.

    Examples
    --------
    >>> import xarray as xr
    >>> from waketrack import vane
    >>> second = np.arange(40_000)
    >>> wind = 270 + np.random.default_rng(0).normal(0, 0.5, second.size).cumsum()
    >>> record = xr.Dataset({"wind_direction": ("time", wind)}, {"time": second.astype("datetime64[s]")})
    >>> replay = vane.replay_wind(record, vane.LinearTransfer(slope=0.8))
    >>> ax = plot_steps(vane.analyse_steps(replay.log("off")))
    """
    if isinstance(result, FarmResult):
        return _plot_slopes(result.turbines, ax)
    ax = prepare_axes(ax)
    tau, guard = result.composites.tau.values, result.composites.attrs["guard"]
    ax.axvspan(-guard, guard, color="#f0f0f0", zorder=0)
    for direction, colour in (("clockwise", BLUE), ("anticlockwise", VERMILION)):
        composite = result.composites.sel(direction=direction)
        count = getattr(result.published, direction).manoeuvres
        for name, style, label in (
            ("wind_direction", "-", f"heading + vane, {count} {direction}"),
            ("heading", "--", f"heading, {direction}"),
        ):
            mean, band = composite[name].values, composite[f"{name}_band"].values
            # The manoeuvre itself is cut out at 0, so the two sides are not joined.
            for side, text in ((tau <= 0, label), (tau > 0, None)):
                ax.plot(tau[side], mean[side], style, color=colour, linewidth=1.3, label=text)
                ax.fill_between(
                    tau[side], (mean - band)[side], (mean + band)[side], color=colour, alpha=0.2, lw=0
                )
    title = f"Slope {with_interval(result.slope, result.slope_interval, '.2f')}"
    title += f" from {result.manoeuvres_used} manoeuvres"
    if np.isfinite(published := result.published.slope):
        title += f"\nPublished factor {published:.2f} from the {result.published.manoeuvres} drawn here"
    ax.set(
        title=title,
        xlabel="Time before the start and after the end of the manoeuvre (s)",
        ylabel="Direction from the new heading (°)",
    )
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False, fontsize="small")
    return ax


def _plot_slopes(turbines: dict[str, StepResult], ax: Axes | None) -> Axes:
    ax = prepare_axes(ax or new_figure(height=1.6 + 0.22 * len(turbines)).add_subplot())
    for row, one in enumerate(turbines.values()):
        colour = VERMILION if one.correction_justified else GREY
        ax.plot(one.slope_interval, [row, row], "-", one.slope, row, "o", color=colour)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_yticks(range(len(turbines)), list(turbines))
    ax.set(xlabel="Slope, with its 95 % interval (a sound vane has 1)", ylim=(len(turbines) - 0.5, -0.5))
    return ax


@plain_text
def plot_transfer(result: TransferResult, ax: Axes | None = None) -> Axes:
    """Draw the reference against the vane, with the fitted line and those of the extreme error ratios.

    Parameters
    ----------
    result : TransferResult
        From `fit_transfer`.
    ax : Axes, optional
        Where to draw; by default on a new figure, which opens no window.

    Returns
    -------
    Axes
        For `save_figure`, or for more drawing.

    Examples
    --------
    >>> import xarray as xr
    >>> from waketrack import vane
    >>> true = 10 * np.sin(np.arange(600) / 7)
    >>> time = {"time": np.arange(600).astype("datetime64[m]")}
    >>> pairs = xr.Dataset({"vane": ("time", true / 0.8), "reference": ("time", true)}, time)
    >>> plot_transfer(vane.fit_transfer(pairs)).get_title()[:10]
    'Slope 0.80'
    """
    ax = prepare_axes(ax)
    vane, reference = result.pairs.vane.values, result.pairs.reference.values
    # Drawn on the same turn of the compass as the line.
    reference = result.orthogonal.offset + wrap_180(reference - result.orthogonal.offset)
    if vane.size > _MAX_POINTS:
        density = ax.hexbin(vane, reference, gridsize=50, cmap="Greys", norm=LogNorm(0.3), mincnt=1, lw=0)
        ax.figure.colorbar(density, ax=ax, label="Number of means")
    else:
        ax.plot(vane, reference, ".", color=GREY, alpha=0.5, markersize=5)
    readings = np.linspace(*result.vane_range, 100)
    slopes = [("if the reference has all the noise", result.slope_bounds[0], GREEN, ":")]
    slopes += [("if the vane has", result.slope_bounds[1], VERMILION, ":")]
    if result.no_answer:
        ax.set_title("No slope: it depends on which instrument is the noisier")
    else:
        slopes += [("orthogonal", result.slope, BLUE, "-")]
        slope = with_interval(result.slope, result.slope_interval, ".2f")
        ax.set_title(
            f"Slope {slope}, offset {with_interval(result.offset, result.offset_interval, '+.1f', '°')}"
        )
    for name, value, colour, style in slopes:
        line = reference.mean() + value * (readings - vane.mean())
        ax.plot(readings, line, style, color=colour, linewidth=2, label=f"{name}: slope {value:.2f}")
    if curve := result.thrust:
        label = f"thrust model: s {curve.s:.2f}, p {curve.p:.1f}"
        ax.plot(readings, curve.true(readings), "--", color=ORANGE, linewidth=2, label=label)
    ax.set(xlabel="Vane (°)", ylabel="Misalignment by the reference (°)")
    ax.legend(loc="upper left", fontsize="small")
    return ax


@plain_text
def plot_correction(correction: Correction, ax: Axes | None = None) -> Axes:
    """Draw what a correction adds to each reading.

    Parameters
    ----------
    correction : Correction
        From a fit's `correction()`, or from `read_correction`.
    ax : Axes, optional
        Where to draw; by default on a new figure, which opens no window.

    Returns
    -------
    Axes
        For `save_figure`, or for more drawing.

    Examples
    --------
    >>> from waketrack.vane import LinearTransfer
    >>> ax = plot_correction(Correction(transfer=LinearTransfer(slope=0.8, offset=-2)))
    """
    ax = prepare_axes(ax)
    readings = np.linspace(*(correction.vane_range or (-30.0, 30.0)), 100)
    label = f"{correction.transfer.model} model" + (", outside the bins" if correction.bins else "")
    ax.plot(readings, correction.transfer.true(readings) - readings, color="black", linewidth=2, label=label)
    unit = "m/s" if correction.by == "wind_speed" else "rpm"
    for number, each in enumerate(correction.bins):
        lap, colour = divmod(number, len(COLOURS))
        added, label = each.transfer.true(readings) - readings, f"{each.low:g} to {each.high:g} {unit}"
        ax.plot(readings, added, ("-", "--", ":")[lap % 3], color=COLOURS[colour], linewidth=1, label=label)
    ax.set(xlabel="Vane (°)", ylabel="Misalignment minus vane (°)")
    ax.legend(fontsize="small")
    return ax


@plain_text
def plot_toggle(result: ToggleResult, ax: Axes | None = None) -> Axes:
    """Draw the power difference by wind speed; for a log without power, the change of yaw activity.

    Parameters
    ----------
    result : ToggleResult
        From `analyse_toggle`.
    ax : Axes, optional
        Where to draw; by default on a new figure, which opens no window.

    Returns
    -------
    Axes
        For `save_figure`, or for more drawing.

    Examples
    --------
    >>> import xarray as xr
    >>> from waketrack import vane
    >>> time = (10 * np.arange(2000)).astype("datetime64[m]")
    >>> speed, on = np.random.default_rng(0).uniform(4, 12, time.size), vane.toggle_schedule(time, time[0])
    >>> columns = {"wind_speed": ("time", speed), "power": ("time", speed**3 * (1 + 0.02 * on))}
    >>> ax = plot_toggle(vane.analyse_toggle(xr.Dataset(columns, {"time": time}), on))
    """
    ax = prepare_axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    if power := result.power:
        places = [each.wind_speed for each in power.bins]
        values = [each.difference for each in power.bins]
        intervals = [each.difference_interval for each in power.bins]
        title = f"Annual energy {power.aep_change:+.2f} %; bars are 95 % intervals"
        ax.set(title=title, xlabel="Wind speed (m/s)", ylabel="Power, corrected minus normal (kW)")
    elif yaw := result.yaw:
        places, values = [0, 1], [yaw.manoeuvre_reduction, yaw.yaw_distance_reduction]
        intervals = [yaw.manoeuvre_reduction_interval, yaw.yaw_distance_reduction_interval]
        ax.set_xticks(places, ["Manoeuvres", "Yaw distance"])
        ax.set(xlim=(-0.5, 1.5), ylabel="Reduction, with its 95 % interval (%)")
    ax.vlines(places, *np.transpose(intervals), color=BLUE)
    ax.plot(places, values, "o", color=BLUE)
    return ax


@plain_text
def plot_replay(result: ReplayResult, ax: Axes | None = None) -> Axes:
    """Draw the first two hours of the wind, and the heading under each use of the correction.

    Parameters
    ----------
    result : ReplayResult
        From `replay_wind`.
    ax : Axes, optional
        Where to draw; by default on a new figure, which opens no window.

    Returns
    -------
    Axes
        For `save_figure`, or for more drawing.

    Examples
    --------
    >>> import xarray as xr
    >>> from waketrack import vane
    >>> second = np.arange(40_000)
    >>> wind = 270 + np.random.default_rng(0).normal(0, 0.5, second.size).cumsum()
    >>> record = xr.Dataset({"wind_direction": ("time", wind)}, {"time": second.astype("datetime64[s]")})
    >>> replay = vane.replay_wind(record, vane.LinearTransfer(slope=0.8))
    >>> ax = plot_replay(replay)
    """
    ax = prepare_axes(ax)
    start = result.series.time.values[0]
    series = result.series.sel(time=slice(start, start + _REPLAY_SPAN))
    first = series.wind_direction.values[0]
    wind = resample_means(series[["wind_direction"]], 60)
    minutes = (wind.time.values - start) / np.timedelta64(1, "m") + 0.5
    turned = first + wrap_180(wind.wind_direction.values - first)
    ax.plot(minutes, turned, color="#aaaaaa", linewidth=1, label="wind, 60-s means")
    minutes = (series.time.values - start) / np.timedelta64(1, "m")
    for mode, name, colour, style in (
        ("off", "off", VERMILION, "-"),
        ("target", "target only", BLUE, "--"),
        ("both", "trigger and target", GREEN, ":"),
    ):
        heading = first + wrap_180(series.nacelle_position.sel(mode=mode).values - first)
        rate = getattr(result, mode).manoeuvres_per_10_min
        ax.plot(minutes, heading, style, color=colour, label=f"{name}: {rate:.2f} manoeuvres per 10 min")
    ax.yaxis.set_major_formatter(lambda angle, _: f"{angle % 360:g}")
    ax.set(xlabel="Time from the start of the log (min)", ylabel="Wind direction and simulated heading (°)")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False, fontsize="small")
    return ax
