"""The wake's statistics as text, for the report and the command line."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from waketrack.core.formatting import with_interval
from waketrack.report.page_tables import Table
from waketrack.wake.statistics.results import WakeGroup, WakeStatistics

_QUANTITIES = {
    "growth_rate": ("Growth rate", ".4f", ""),
    "meandering_growth_rate": ("Growth rate, meandering frame", ".4f", ""),
    "recovery_exponent": ("Recovery exponent", ".2f", ""),
    "near_wake_length": ("Length of the near wake", ".1f", " D"),
    "implied_thrust": ("Implied thrust coefficient", ".2f", ""),
    "given_thrust": ("Given thrust coefficient", ".2f", ""),
    "meander_amplitude": ("Meandering", ".3f", " D"),
    "peak_strouhal": ("Its peak's Strouhal number", ".2f", ""),
}
_OTHER_NAMES = {
    "model": "Gaussian model",
    "deflection": "Deflection",
    "deflection_slopes": "Deflection per degree",
}
_COLUMNS = {
    "depth": ("Depth", ".3f"),
    "width": ("Width (D)", ".3f"),
    "rotor_deficit": ("Over a rotor", ".3f"),
    "meandering_depth": ("Depth*", ".3f"),
    "meandering_width": ("Width* (D)", ".3f"),
    "deflection": ("Deflection (D)", "+.3f"),
    "meander_y": ("Meandering (D)", ".3f"),
}


def _text(group: WakeGroup, name: str) -> str:
    _, form, unit = _QUANTITIES[name]
    text = with_interval(getattr(group, name), getattr(group, f"{name}_interval", None), form, unit, "-")
    return text + f" at {group.meander_station:g} D" * (name == "meander_amplitude" and text != "-")


def findings(group: WakeGroup) -> list[tuple[str, str]]:
    """The quantities that are known, with their 95 % intervals."""
    return [
        (label, _text(group, name)) for name, (label, *_) in _QUANTITIES.items() if name not in group.missing
    ]


def model_lines(group: WakeGroup) -> list[tuple[str, str]]:
    """The Gaussian model's parameters, as each package names them."""
    if group.model is None:
        return []
    classes = [f"{name}({_arguments(values)})" for name, values in group.model.pywake.items()]
    lines = [("FLORIS gauss", _arguments(group.model.floris)), ("FLORIS, limits", group.model.floris_limits)]
    return [(name, text) for name, text in lines if text] + [("PyWake", each) for each in classes]


def station_table(group: WakeGroup, names: Collection[str] = tuple(_COLUMNS)) -> Table:
    """The means at each station, without the columns that are empty."""
    stations = [each for each in group.stations if each.blocks]
    shown = {
        name: each
        for name, each in _COLUMNS.items()
        if name in names and any(np.isfinite(getattr(s, name)) for s in stations)
    }
    rows = [
        [
            f"{each.station:.4g}",
            *(
                with_interval(getattr(each, name), None, form, missing="-")
                for name, (_, form) in shown.items()
            ),
        ]
        for each in stations
    ]
    return Table(["Station (D)", *(heading for heading, _ in shown.values())], rows)


def reasons(statistics: WakeStatistics) -> list[str]:
    """A sentence for each reason why something is null, with the quantities and groups that it concerns."""
    names: dict[str, dict[str, None]] = defaultdict(dict)
    groups: dict[str, set[str]] = defaultdict(set)
    for label, missing in [
        *((each.label, each.missing) for each in statistics.groups),
        ("", statistics.missing),
    ]:
        for name, reason in missing.items():
            names[reason][_OTHER_NAMES.get(name) or _QUANTITIES[name][0]] = None
            groups[reason].add(label)
    lines = []
    for reason, quantities in names.items():
        count, total = len(groups[reason] - {""}), len(statistics.groups)
        lines.append(
            "; ".join(quantities) + f" (in {count} of {total} groups)" * (0 < count < total) + f": {reason}."
        )
    return lines


def _arguments(values: dict[str, float] | dict[str, float | list[float]]) -> str:
    def number(value: float | list[float]) -> str:
        return f"[{', '.join(map(number, value))}]" if isinstance(value, list) else f"{value:.3g}"

    return ", ".join(f"{name}={number(value)}" for name, value in values.items())
