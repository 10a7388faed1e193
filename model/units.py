"""Durations and figures as people write them, and the exact arithmetic of readings."""

import decimal
import math
import re
from decimal import Decimal

SECOND_PS = 10**12
EXACT = decimal.Context(prec=60)

_UNIT_S = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3}
_SPELLINGS = {
    "604800": "w wk week",
    "86400": "d day",
    "3600": "h hr hour",
    "60": "min minute",
    "1": "s sec second",
    "1e-3": "ms msec millisecond",
    "1e-6": "us \u00b5s \u03bcs \ufffds usec microsecond",  # the micro sign, also undecoded
    "1e-9": "ns nsec nanosecond",
    "1e-12": "ps psec picosecond",
    "1e-15": "fs femtosecond",
}
SECONDS_IN = {
    spelling: Decimal(size_s)
    for size_s, names in _SPELLINGS.items()
    for name in names.split()
    for spelling in ([name] if name.endswith("s") or len(name) == 1 else [name, f"{name}s"])
}
"""The seconds in each unit, by its name in lower case. A bare `m` is ambiguous, so it is none."""

_AMOUNT = r"((?:[0-9]{1,12}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:e[+-]?[0-9]{1,2})?)"
_PART = re.compile(rf"{_AMOUNT}\s*({'|'.join(sorted(SECONDS_IN, key=len, reverse=True))})\s*")


def as_written(setting: float) -> Decimal:
    """Return a setting as the decimal that was written: 0.1, and not the float nearest to it."""
    return Decimal(repr(setting))


def parse_duration_s(text: str) -> float:
    """Return the seconds in a duration such as `90min`, `2 hours` or `1h 30min`.

    A bare number is seconds.
    """
    spelled = text.strip().lower() if len(text) < 100 else ""
    parts = _PART.findall(spelled) if not _PART.sub("", spelled) else []
    if re.fullmatch(_AMOUNT, spelled):
        parts = [(spelled, "s")]
    sizes_s = [SECONDS_IN[unit] for _, unit in parts]
    total_s = sum(Decimal(amount) * SECONDS_IN[unit] for amount, unit in parts)
    if not 0 < total_s < 1e18 or sizes_s != sorted(set(sizes_s), reverse=True):
        raise ValueError(f"{text[:40]!r} is not a duration such as 30s, 90min, 1h or 7d")
    return float(total_s)


def format_duration(duration_s: float) -> str:
    """Return a duration as text, in the largest unit that divides it, such as `90min`."""
    unit = next((unit for unit, size_s in _UNIT_S.items() if duration_s % size_s == 0), "s")
    return f"{duration_s / _UNIT_S[unit]:.12g}{unit}"


def with_uncertainty(value: float, uncertainty: float | None, sign: str = "+/-") -> str:
    """Return a value, with as many digits as its uncertainty supports, and that uncertainty."""
    if uncertainty is None:
        return f"{value:.4e}"
    if not (value and uncertainty):
        return f"{value:.4e} {sign} {uncertainty:.1e}"
    decades = math.floor(math.log10(abs(value))) - math.floor(math.log10(uncertainty))
    return f"{value:.{min(max(decades + 1, 1), 14)}e} {sign} {uncertainty:.1e}"


def with_unit(number: str, unit: str | None) -> str:
    """Return a number followed by its unit, if it has one."""
    return f"{number} {unit}" if unit else number


def rough_duration(duration_s: float) -> str:
    """Return a duration to three digits, in a unit of which it holds two or more: `28.3 min`."""
    unit = next((unit for unit, size_s in _UNIT_S.items() if abs(duration_s) >= 2 * size_s), "s")
    return f"{float(f'{duration_s / _UNIT_S[unit]:.3g}'):g} {unit}"


def counted(count: int, thing: str) -> str:
    """Return words such as "1 gap" or "3 gaps"."""
    return f"1 {thing}" if count == 1 else f"{count} {thing}s"
