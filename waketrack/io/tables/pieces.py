"""A long log some days at a time, in memory that does not grow with its length.

Each piece is read as if it were a file of its own. That gives the rows of the whole, unless something must
be judged from the whole: then `NotInPiecesError` says so, and the caller reads the log in the ordinary way.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError
from waketrack.core.settings.tables import ScadaSettings, TableSettings
from waketrack.core.variables import mast_height
from waketrack.io.paths import expand_files
from waketrack.io.tables.binary import binary_blocks
from waketrack.io.tables.long import stored
from waketrack.io.tables.model import FileRows, Plan
from waketrack.io.tables.read import merge_rows
from waketrack.io.tables.rows import TableToRead, choose_columns, place_rows, plan_files, settle_stamps
from waketrack.io.tables.turbines import chosen_turbines, files_of_turbine, refuse_several, split_turbines
from waketrack.io.text.clock import settle_day_order
from waketrack.io.text.delimited import delimited_blocks, join_cells
from waketrack.io.text.model import COUNTS, DAY_NS, SECOND_NS, Cells, Ledger, Stamps, TableLayout

PIECE_ROWS = 200_000
"""A piece has at least this many rows, unless its file is shorter."""

# Exports repeat the rows at their seam. Files that share more may be those of several turbines.
_LONGEST_OVERLAP = 600 * SECOND_NS
# These rest on the order of rows, which a piece's edge may have cut.
_NEED_ALL_ROWS = {"clock_change_rows", "half days"}


class NotInPiecesError(Exception):
    """The log must be read whole: to be understood, or for its fault to be described."""


def read_in_pieces(settings: TableSettings, variables: Collection[str]) -> Iterator[xr.Dataset]:
    """The rows that `read_scada` or `read_mast` gives for `settings.files`, in the files' order.

    A piece is sorted by time, and may share a few rows with another. Warnings come after the last piece.
    """
    ledger, has_values = Ledger(), dict[str, bool]()
    spans, turbines = list[tuple[int, int]](), set[str]()
    try:
        for turbine, piece in _pieces(settings, variables, ledger):
            first, last = piece["time"].values[[0, -1]].view(np.int64).tolist()
            turbines.add(turbine)
            if len(turbines) > 1 or any(min(last, b) - max(first, a) > _LONGEST_OVERLAP for a, b in spans):
                raise NotInPiecesError
            spans.append((first, last))
            for name, values in piece.items():
                has_values[str(name)] = has_values.get(str(name), False) or not np.isnan(values.values).all()
            yield piece
    except InputError as error:
        raise NotInPiecesError from error
    if not any(has_values.values()):
        raise NotInPiecesError
    if empty := [name for name, found in has_values.items() if not found]:
        first_file = expand_files(settings.files)[0]
        ledger.note("empty", f"{first_file.name}: there are no values of {', '.join(empty)}")
    ledger.report()


def _pieces(
    settings: TableSettings, variables: Collection[str], ledger: Ledger
) -> Iterator[tuple[str, xr.Dataset]]:
    """Each piece, with its turbine's name if the table gives one."""
    planned, wanted = plan_files(expand_files(settings.files), settings, (), ledger), set(variables)
    if isinstance(settings, ScadaSettings):
        planned = files_of_turbine(planned, settings.turbine) if settings.turbine else planned
    elif "wind_speed" in wanted:
        wanted |= {name for _, plan in planned for name in plan.measured if mast_height(name) is not None}
    tables = [choose_columns(layout, plan, settings, wanted, ledger) for layout, plan in planned]
    for table, (layout, plan) in zip(tables, planned, strict=True):
        assumptions = None
        for cells, stamps, own in _stamped_cells(table, settings):
            if stamps.month_first is not None and settings.day_first is None:
                settings = settings.model_copy(update={"day_first": _is_day_first(tables, settings, ledger)})
            parts = place_rows([(table, cells, stamps)], settings, own)
            turbine, parts = _own_rows(parts, layout, plan, settings, own)
            piece = merge_rows(parts, settings, own) if parts else None
            ledger.add(own)
            if own.notes.keys() & _NEED_ALL_ROWS:
                raise NotInPiecesError
            if piece is None or not piece.sizes["time"]:
                continue
            # A calm week alone would not show that the power is in W.
            assumed = own.notes.keys() - COUNTS.keys(), "as W" in own.notes.get("power unit", ""), set(piece)
            if (assumptions := assumptions or assumed) != assumed:
                raise NotInPiecesError
            yield turbine, piece.drop_vars(set(piece) - wanted)


def _stamped_cells(table: TableToRead, settings: TableSettings) -> Iterator[tuple[Cells, Stamps, Ledger]]:
    """Each piece as it stands in the file, with a ledger of its own."""
    layout, faults = stored(table.layout), Ledger()
    if layout.separator:
        blocks = delimited_blocks(layout, faults, *table.positions, settings.time_format)
    else:
        blocks = binary_blocks(layout, faults, *table.positions, settings)
    for cells in map(join_cells, _batched(blocks)):
        own = Ledger(faults.counts.copy(), faults.notes.copy(), damaged=faults.damaged.copy())
        faults.counts.clear()
        faults.notes.clear()
        faults.damaged.clear()
        yield cells, settle_stamps(table, cells, settings, own), own


def _batched(blocks: Iterator[Cells]) -> Iterator[list[Cells]]:
    """Blocks that make up a piece. A short rest joins the last one, since it could be misjudged alone."""
    full, batch = list[Cells](), list[Cells]()
    for block in blocks:
        batch.append(block)
        if sum(each.rows for each in batch) >= PIECE_ROWS:
            if full:
                yield full
            full, batch = batch, []
    yield full + batch


def _own_rows(
    parts: list[FileRows], layout: TableLayout, plan: Plan, settings: TableSettings, ledger: Ledger
) -> tuple[str, list[FileRows]]:
    """The rows of the turbine that the settings ask for, which may be none, or of the only one."""
    if not isinstance(settings, ScadaSettings):
        return "", [rows.timed() for rows in parts]
    turbines = split_turbines(parts, ledger)
    try:
        turbines = chosen_turbines(turbines, settings, [(layout, plan)])
    except InputError:
        return "", []
    refuse_several(turbines)
    ((name, own),) = turbines.items()
    return name if layout.turbine or plan.turbines or "turbine" in plan.positions else "", own


def _is_day_first(tables: Sequence[TableToRead], settings: TableSettings, ledger: Ledger) -> bool:
    """How all files write 01/02/2024, from a pass that keeps only the rows on either side of a midnight."""
    samples = []
    for table in tables:
        for _, stamps, _ in _stamped_cells(table, settings):
            if stamps.month_first is not None:
                changes = np.flatnonzero(
                    np.diff(stamps.clock // DAY_NS) | np.diff(stamps.month_first // DAY_NS)
                )
                rows = np.unique([0, *changes, *(changes + 1), stamps.clock.size - 1])
                samples.append((table.layout.path, stamps.take(rows)))
    return settle_day_order(samples, None, ledger)[0] is samples[0][1]
