"""Durations as people write them."""

import re

_UNIT_S = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3}
_DURATION = re.compile(r"\s*(\d{1,12}\.?\d*|\.\d+)\s*(d|h|min|s|ms)?\s*", re.ASCII)


def parse_duration_s(text: str) -> float:
    match = _DURATION.fullmatch(text)
    if not match or float(match[1]) == 0:
        raise ValueError(f"{text!r} is not a duration such as 30s, 90min, 1h or 7d")
    return float(match[1]) * _UNIT_S[match[2] or "s"]


def format_duration(duration_s: float) -> str:
    """In the largest unit that divides it."""
    unit = next((unit for unit, size_s in _UNIT_S.items() if duration_s % size_s == 0), "s")
    return f"{duration_s / _UNIT_S[unit]:.12g}{unit}"
