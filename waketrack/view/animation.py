"""Scenes written to a file: an animation, or one figure."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.animation import AbstractMovieWriter, FFMpegWriter, PillowWriter

from waketrack.core.errors import OutputError, SettingsError
from waketrack.core.times import Moment, parse_moment
from waketrack.execution.notices import stage
from waketrack.io.paths import Files, atomic_output
from waketrack.report.scan_figures import draw_scene, plot_scene
from waketrack.report.style import new_figure, save_figure
from waketrack.scenes.read import block_at, chosen_turbine, cut_at, open_recording
from waketrack.scenes.recording import Recording
from waketrack.scenes.scene import Scene

_DPI = 80
# Pillow holds every frame until the end, each about 2 MB.
_MOST_FRAMES = 300
_BY_PILLOW, _BY_FFMPEG = (".gif", ".webp"), (".mp4", ".webm")


def animate_scans(
    files: Files,
    output: str | Path,
    start: Moment | None = None,
    end: Moment | None = None,
    *,
    snapshots: bool = True,
    station: float | None = None,
    elevation: float | None = None,
    turbine: str | None = None,
    settings: Mapping[str, object] | None = None,
    frames_per_second: float = 4.0,
    progress: bool = False,
) -> int:
    """Write the pictures of `report.plot_scene` as an animation.

    Parameters
    ----------
    files : str, Path or list of them
        A result of `waketrack track`, or bare scans, as for `read_scene`.
    output : str or Path
        A .gif or .webp file, of up to 300 frames; or, where ffmpeg is installed, an .mp4 or .webm file.
    start, end : str, datetime or datetime64, optional
        UTC unless a zone is given. By default from the first block, and to the end of the block at `start`.
    snapshots : bool, default True
        A frame for each snapshot. If False, one for each block's mean, by default to the last block.
    station : float, optional
        Where the cross-section lies. [D for a result, m for bare scans]
    elevation : float, optional
        Which beams are seen from above; by default those nearest to hub height. [deg]
    turbine : str, optional
        Whose wake, in the result of a ground lidar.
    settings : dict, optional
        For bare scans, nested like campaign.toml.
    frames_per_second : float, default 4
        How fast it plays.
    progress : bool, default False
        Show progress on stderr.

    Returns
    -------
    int
        The number of frames.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = simulate.write_campaign(simulate.Scenario(blocks=1, snapshot_seconds=60), folder)
    ...     animate_scans(written.settings_file, Path(folder, "scans.gif"), end="2024-06-01T00:02")
    2
    """
    output = Path(output).expanduser()
    writer = _writer(output, frames_per_second)
    with open_recording(files, settings, progress) as recording:
        first = 0 if start is None and not snapshots else block_at(recording, start)
        if end is not None:
            last = parse_moment(end)
        else:
            last = recording.starts[first if snapshots else -1] + recording.length
        span = recording.starts[first] if start is None else parse_moment(start), last
        frames = _frames(recording, range(first, np.searchsorted(recording.starts, last)), span, snapshots)
        if not frames or (isinstance(writer, PillowWriter) and len(frames) > _MOST_FRAMES):
            remedy = f"Choose a start and an end for 1 to {_MOST_FRAMES} of them, or write an .mp4 file"
            raise SettingsError(output, f"it would have {len(frames):,} frames", remedy)
        with_fit = recording.result is not None
        with (
            matplotlib.style.context("default"),
            atomic_output(output, recording.files()) as temporary,
            stage("Drawing frames", len(frames), progress) as advance,
        ):
            figure = new_figure(11.0, 7.6 if with_fit else 5.0)
            with writer.saving(figure, temporary, _DPI):
                for scene in _scenes(recording, frames, station, elevation, turbine):
                    figure.clear()
                    draw_scene(scene, figure, with_fit, steady=True)
                    writer.grab_frame()
                    advance(1)
    return len(frames)


def save_scene(
    files: Files,
    output: Path,
    time: Moment | None,
    station: float | None,
    turbine: str | None,
    settings: Mapping[str, object] | None,
) -> None:
    """Write the figure of the block at `time`, but not over any of the files that it is drawn from."""
    with open_recording(files, settings) as recording:
        (scene,) = _scenes(recording, [(block_at(recording, time), None)], station, None, turbine)
        save_figure(plot_scene(scene), output, recording.files())


def _writer(output: Path, frames_per_second: float) -> AbstractMovieWriter:
    if not 0 < frames_per_second <= 60:
        raise SettingsError(None, f"{frames_per_second} frames a second cannot be shown", "Give up to 60")
    if output.suffix.lower() in _BY_PILLOW:
        return PillowWriter(frames_per_second)  # type: ignore[arg-type]
    if output.suffix.lower() not in _BY_FFMPEG:
        raise OutputError(output, "this is no animation format", "End the name in .gif, .webp, .mp4 or .webm")
    if not FFMpegWriter.isAvailable():
        raise OutputError(output, "this format needs ffmpeg", "Install it, or end the name in .gif")
    return FFMpegWriter(frames_per_second)  # type: ignore[arg-type]


def _frames(
    recording: Recording,
    blocks: range,
    span: tuple[np.datetime64, np.datetime64],
    snapshots: bool,
) -> list[tuple[int, int | None]]:
    """The block and the snapshot of each frame."""
    if not snapshots:
        return [(index, None) for index in blocks]
    frames: list[tuple[int, int | None]] = []
    for index in blocks:
        times = recording.snapshot_times(index)
        frames += [(index, row) for row in np.flatnonzero((times >= span[0]) & (times < span[1])).tolist()]
    return frames


def _scenes(
    recording: Recording,
    frames: list[tuple[int, int | None]],
    station: float | None,
    elevation: float | None,
    turbine: str | None,
) -> Iterator[Scene]:
    block, turbine = None, chosen_turbine(recording, turbine)
    for index, row in frames:
        if block is None or block.start != recording.starts[index]:
            block = recording.block(index, turbine)
        yield block.scene(row, cut_at(block, station), block.nearest_layer(elevation))
