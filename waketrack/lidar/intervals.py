"""How long a row of a mast or SCADA table lasts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from waketrack.core.arrays import Ints
from waketrack.core.times import usual_step

# The longest usual interval, in ns. A longer step among a few rows is more likely a gap.
_TEN_MINUTES = 600 * 10**9


@dataclass(frozen=True)
class RowClock:
    """The sorted time stamps of a table, in ns."""

    time: Ints
    lone_interval: int = _TEN_MINUTES
    """Interval of a table with a single row."""

    def interval(self, first: int, stop: int) -> int:
        """The usual step between the rows in [first, stop), or if they show none, in the whole table.

        So a logger may change its rate, and rows far away have no say.
        """
        low, high = self.time.searchsorted((first, stop))
        step = usual_step(self.time[low:high])
        return int(step) if 0 < step <= _TEN_MINUTES else self._overall

    @cached_property
    def _overall(self) -> int:
        return int(np.nan_to_num(usual_step(self.time))) or self.lone_interval
