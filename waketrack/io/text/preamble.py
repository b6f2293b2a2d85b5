"""What loggers and export programs state above the column names."""

import re
from dataclasses import replace

from waketrack.core.settings.tables import ZONE_NAMES
from waketrack.io.text.model import Column, TableLayout

_FORMATS = {
    r'\A"?TOA5\b': "Campbell TOA5",
    r"exported by Greenbyte": "Greenbyte",
    r"by Windographer": "Windographer",
    r"\A\W*(NRG|SymphoniePRO|SDR\b)": "NRG",
}
_STAMPS = {"beginning": "start", "start": "start", "middle": "middle", "end": "end"}
_OFFSET_KEYS = r"(?:Time offset \(hrs\)|UTC[ _]offset(?: *[(\[]h\w*[)\]])?)"
_UTC_OFFSET = re.compile(r"\b(?:UTC|GMT) ?[+-] ?\d{1,2}(?::?\d\d|\.\d+)?\b", re.IGNORECASE)
ZONE_NAME = (
    rf"(?<![A-Za-z])(?:{'|'.join(ZONE_NAMES)})(?![A-Za-z])"
    r"|\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/[A-Z][\w/-]+"
)
"""A pattern for zones such as CET and Europe/Berlin."""
_ZONE_OF_TIMES = re.compile(rf"(?i:\b(?:times?|timestamps?|tz|zeit\w*)\b).*?({ZONE_NAME})")
_GAP = r'[ \t:=,;"]+'
_VALUE = r'([^\t\n,;"]*)'


def apply_preamble(layout: TableLayout, lines: list[str]) -> TableLayout:
    """Add the format's name, time zone, stamp position, turbine and channels that `lines` state."""
    text = "\n".join(lines)
    name = next(
        (name for mark, name in _FORMATS.items() if re.search(mark, text, re.IGNORECASE)), layout.format
    )
    stamp = re.search(rf"time stamps indicate the ({'|'.join(_STAMPS)})", text, re.IGNORECASE)
    turbine = re.search(rf"^#? *Turbine: *{_VALUE}", text, re.IGNORECASE | re.MULTILINE)
    return replace(
        layout,
        format=name,
        columns=_with_channels(layout.columns, text),
        time_zone=stated_zone(text),
        stamp=_STAMPS[stamp[1].lower()] if stamp else None,
        turbine=(turbine[1].strip() or None) if turbine else None,
    )


def _stated(key: str, text: str) -> str | None:
    match = re.search(rf'^[#" ]*{key}{_GAP}{_VALUE}', text, re.IGNORECASE | re.MULTILINE)
    return (match[1].strip() or None) if match else None


def stated_zone(text: str) -> str | None:
    """The time zone that title lines state, as they spell it."""
    text = text.replace("\u2212", "-")
    zone = _stated(r"(?:.*\W)?(?:Time[ _-]?zone|Zeitzone)(?: is)?", text) or _stated(_OFFSET_KEYS, text)
    if zone is None:
        # An offset beside a time of day is that of the export, not of the log.
        rest = re.sub(r"(?m)^.*(?<![+\-\d])\d\d?:\d\d.*$", "", text)
        offset, named = _UTC_OFFSET.search(rest), _ZONE_OF_TIMES.search(rest)
        return offset[0] if offset else named[1] if named else None
    if zone.upper().startswith(("UTC", "GMT")) and (match := _UTC_OFFSET.match(zone)):
        return match[0]
    if zone and re.fullmatch(r"[+-]?\d{1,2}(\.\d+)?", zone):
        minutes = round(abs(float(zone)) * 60)
        return f"{'-' if float(zone) < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
    # NRG's loggers name a Windows zone, "(UTC-05:00) Eastern Time", and keep to its standard time.
    windows = re.match(r"\(((?:UTC|GMT)[^)]*)\)", zone or "")
    return windows[1] if windows else zone


def _with_channels(columns: tuple[Column, ...], text: str) -> tuple[Column, ...]:
    """Older NRG exports call a column CH1Avg, and describe the channel above the table."""
    text = re.sub(r"(?im)^(Height\t *\d+),", r"\1.", text)
    blocks = re.split(rf"(?im)^Channel #{_GAP}(\d+)", text)
    channels = dict(zip(blocks[1::2], blocks[2::2], strict=True))
    described = []
    for column in columns:
        match = re.fullmatch(r"CH(\d+)Avg", column.name, re.IGNORECASE)
        if match and (block := channels.get(match[1])):
            unit, height = _stated("Units", block) or "", _stated("Height", block) or ""
            sensor = (
                "vane" if re.match(r"deg\w*$|\u00b0$", unit, re.IGNORECASE) else "anemometer" if unit else ""
            )
            # A bare height is in the site's own system of units.
            length = "" if re.search(r"[a-z]", height, re.IGNORECASE) else "ft" if unit == "mph" else "m"
            if sensor == "vane" or unit.lower() in ("m/s", "mph"):
                column = replace(column, unit=unit, note=f"{sensor} {height} {length}")
        described.append(column)
    return tuple(described)
