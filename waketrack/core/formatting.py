"""Numbers as summaries and reports show them."""

from math import isfinite


def with_interval(
    value: float, interval: tuple[float, float] | None, form: str, unit: str = "", missing: str = "none"
) -> str:
    """A value with its interval if it has one, or `missing` for NaN.

    >>> with_interval(-2.44, (-4.2, -0.01), "+.1f", "°")
    '-2.4° (-4.2 to +0.0)'
    """
    if not isfinite(value):
        return missing
    form = form.replace(".", "z.")
    if interval is None or not isfinite(sum(interval)):
        return f"{value:{form}}{unit}"
    return f"{value:{form}}{unit} ({interval[0]:{form}} to {interval[1]:{form}})"
