"""What a command is given: data files, a campaign.toml, and settings from flags."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waketrack.core.errors import SettingsError
from waketrack.core.settings import Settings
from waketrack.io.paths import Files, refuse_overwriting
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
    data, campaign, table = _parted(files, overrides or {})
    settings = settings_from(merge_settings({"turbine": {"rotor_diameter": 1.0}}, table), campaign)
    return Given(data, campaign, settings, "rotor_diameter" in table.get("turbine", {}))


def tracking_settings(files: Files, overrides: Mapping[str, Any], output: Path) -> Settings:
    """The settings file among `files`, if any, under `overrides`. Data files replace those that it names."""
    data, campaign, table = _parted(files, overrides)
    refuse_overwriting(output, filter(None, [campaign]))
    turbine, planes = (overrides.get(name, {}) for name in ("turbine", "planes"))
    if turbine.get("thrust_coefficient") is not None and "thrust_curve" not in turbine:
        table["turbine"].pop("thrust_curve", None)  # The file's would win over the constant.
    if not campaign and "rotor_diameter" not in table.get("turbine", {}):
        raise SettingsError(
            None, "the rotor diameter is not given", "Add `diameter=`, or give a campaign.toml"
        )
    if data:
        # Settings that only planes take say what the files are, whatever their columns are called.
        said = set(planes) - {"names"} or set(planes.get("names", ())) - {"time"}
        named = {name for name in ("lidar", "planes") if table.get(name, {}).get("files")}
        table.setdefault("planes" if "planes" in named or (said and not named) else "lidar", {})["files"] = (
            data
        )
    return settings_from(table, campaign)


def _parted(files: Files, overrides: Mapping[str, Any]) -> tuple[list[str], Path | None, dict[str, Any]]:
    """The data files, the settings file, and its table with `overrides` in place."""
    names = [str(file) for file in ([files] if isinstance(files, str | Path) else files)]
    campaigns = [Path(name) for name in names if name.lower().endswith(".toml")]
    if len(campaigns) > 1:
        raise SettingsError(campaigns[1], "this is a second settings file", "Give only one")
    campaign = campaigns[0] if campaigns else None
    table = merge_settings(read_settings_table(campaign) if campaign else {}, overrides)
    return [name for name in names if Path(name) != campaign], campaign, table
