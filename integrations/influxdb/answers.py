"""Reading the bodies of InfluxDB's answers, which versions 1, 2 and 3 each frame differently."""

import json
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any

Row = Sequence[Any]

_MINUS_ZERO = re.compile(r"-0[,\]]")
_SPACE = re.compile(r"\s*")
_HTML_HEAD_OR_TAG = re.compile(r"<head>.*?</head>|<[^<>]*>", re.DOTALL | re.IGNORECASE)


def results_in(body: bytes) -> Iterator[dict[str, Any]]:
    """Yield the results in a query's chunked answer, which is any number of JSON documents.

    Versions 1 and 2 end each document with a newline. Version 3.7 puts nothing between them.
    """
    text = body.decode(errors="replace")
    # Versions 1 and 2 write the float -0.0 as -0. The hook for that is slow, and seldom needed.
    decoder = json.JSONDecoder(parse_int=_int_or_minus_zero if _MINUS_ZERO.search(text) else None)
    position = 0
    while (position := _after_space(text, position)) < len(text):
        document, position = decoder.raw_decode(text, position)
        yield from [document] if "error" in document else document["results"]


def rows_of(series: dict[str, Any], columns: Sequence[str]) -> list[Row]:
    """Return a series' rows with exactly these columns, each a field or a tag."""
    rows, given = series.get("values") or [], series["columns"]
    if given == list(columns):
        return rows
    named = ((series.get("tags") or {}) | dict(zip(given, row, strict=True)) for row in rows)
    return [[row.get(column) for column in columns] for row in named]


def is_same_float(written: float, answered: object) -> bool:
    """Return whether a value in an answer is the float that was written, bit for bit.

    Version 3 gives any whole float as an integer, so its 0 may also stand for -0.0.
    """
    if type(answered) is int:
        return float(answered) == written
    return type(answered) is float and struct.pack("d", answered) == struct.pack("d", written)


def explanation_in(body: bytes) -> str:
    """Return the message in the body of an error, which may be JSON, HTML or plain text."""
    text = body.decode(errors="replace")
    try:
        document = json.loads(text)
        message = str(document.get("error") or document.get("message") or "")
    except (ValueError, AttributeError):
        return _HTML_HEAD_OR_TAG.sub(" ", text)
    # Version 3 gives the cause in `data`, for one refused line or for a list of them.
    match document.get("data"):
        case {"error_message": cause} | [{"error_message": cause}, *_]:
            return f"{message}: {cause}"
    return message


def _after_space(text: str, position: int) -> int:
    space = _SPACE.match(text, position)
    return space.end() if space else position


def _int_or_minus_zero(text: str) -> float:
    return -0.0 if text == "-0" else int(text)
