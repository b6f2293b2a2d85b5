"""The [inflow] section."""

from typing import Literal

from pydantic import Field

from waketrack.core.settings.base import Section


class InflowSettings(Section):
    """The free wind profile that the wake is measured against: the section [inflow].

    The joint method starts from this profile, and fits its scale and shear to the scan.
    """

    source: Literal["auto", "mast", "scan"] = "auto"
    """`auto` takes the mast, and the scan's own free stream in blocks where the mast has no data."""
    profile: Literal["businger_dyer", "power_law"] = "businger_dyer"
    """Fitted to the mast. The power law also stands in with under four heights or with negative shear."""
    shear_exponent: float = Field(0.14, ge=-0.5, le=1)
    """Power-law exponent where the data show none: a mast with one height, or a single level PPI."""
