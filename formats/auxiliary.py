"""The unit in the text export of an auxiliary channel. It is the user's, and scales nothing."""

import re

from .lines.plain import EDGE

UNIT_LINE = re.compile(r"(?i)\s*#\s*unit\s*[:=](.*)")

_KIND_LINE = re.compile(rf"(?i)[{EDGE}]*#\s*kind\s*[:=]\s*auxiliary[{EDGE}]*")
_HEADER_LINES = 20


def exported_unit(head: list[str]) -> str | None:
    """Return the unit if these first lines are of an auxiliary channel's export, or else None."""
    lines = head[:_HEADER_LINES]
    if not any(map(_KIND_LINE.fullmatch, lines)):
        return None
    return next((found[1].strip() for line in lines if (found := UNIT_LINE.fullmatch(line))), "")
