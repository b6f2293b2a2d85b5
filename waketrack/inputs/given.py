"""What `inspect`, `convert` and `init` are given: data files, a campaign.toml, and settings from flags."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waketrack.core.errors import SettingsError
from waketrack.core.settings import Settings
from waketrack.execution.notices import as_listed
from waketrack.io.paths import Files
from waketrack.io.settings_file import merge_settings, read_settings_table, settings_from


@dataclass(frozen=True)
class Given:
    """Files and settings, for work that can start before the rotor's size is known."""

    files: list[str]
    """The data files, folders and globs."""
    campaign: Path | None
    settings: Settings
    has_diameter: bool
    """Without it, the diameter in `settings` is a stand-in that nothing may use."""


def sort_given(files: Files, overrides: Mapping[str, Any] | None) -> Given:
    """Part a settings file from the data files, and check it with `overrides` in place."""
    names = [str(file) for file in ([files] if isinstance(files, str | Path) else files)]
    campaigns = [Path(name) for name in names if name.lower().endswith(".toml")]
    if len(campaigns) > 1:
        raise SettingsError(campaigns[1], "this is a second settings file", "Give only one")
    campaign = campaigns[0] if campaigns else None
    table = merge_settings(read_settings_table(campaign) if campaign else {}, overrides or {})
    settings = settings_from(merge_settings({"turbine": {"rotor_diameter": 1.0}}, table), campaign)
    data = [name for name in names if Path(name) != campaign]
    return Given(data, campaign, settings, "rotor_diameter" in table.get("turbine", {}))


unreadable_files = as_listed
