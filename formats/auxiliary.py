"""The unit in the export of an auxiliary channel. It is the user's text, and scales nothing."""

import csv
import re

_KIND_LINE = re.compile(r"(?i)# *kind *[:=] *auxiliary\s*")
UNIT_LINE = re.compile(r"(?i)# *unit *[:=](.*)")
_CSV_HEADINGS = re.compile(r"\W*mjd([,;\t|])utc\b.*\Wunit\W*")
_FORMULA_GUARD = re.compile(r"(^|;)'(?=[\s\"]*[=+\-@])")
_HEADER_LINES = 20


def exported_unit(head: list[str]) -> str | None:
    """Return the unit if these first lines are of an auxiliary channel's export, or else None."""
    lines = head[:_HEADER_LINES]
    if any(map(_KIND_LINE.fullmatch, lines)):
        return next(
            (found[1].strip() for line in lines if (found := UNIT_LINE.fullmatch(line))), ""
        )
    if len(lines) > 1 and (headings := _CSV_HEADINGS.fullmatch(lines[0])):
        try:
            row = next(csv.DictReader(lines[:2], delimiter=headings[1]), {})
        except csv.Error:
            return None
        if row.get("kind") == "auxiliary":
            return _FORMULA_GUARD.sub(r"\1", row.get("unit") or "")
    return None
