"""The reader of a 53131A's saved printout. It shares the driver's parser of lines."""

import re
from collections import Counter

import polars as pl

from ..keywords import KEYWORD, apply_keywords
from ..lines.hp_53131a import parse_printed
from ..protocol import Reader
from ..rows import Rows
from ..scaling import scale_for
from ..scan import line_table, no_readings_error, report_stray_lines
from ..source import Source


def is_53131a(source: Source) -> bool:
    """Recognise lines that have a point. Without one, the comma of `1,234 ns` could be decimal."""
    return source.is_mostly(lambda text: "." in text and parse_printed(text), lambda t: ": " in t)


def read_53131a(source: Source) -> Rows:
    kinds = Counter(found[0] for line in source.head if (found := parse_printed(line.strip())))
    if not kinds:
        raise no_readings_error()
    kind, readings, keywords, strays = kinds.most_common(1)[0][0], [], [], []
    for line, text in source.lines():
        if (found := parse_printed(text)) and found[0] == kind:
            readings.append((line, f"{found[1]:f}"))
        elif re.match(KEYWORD, text):
            keywords.append((line, text))
        elif text[0] != "#" and ": " not in text:  # which a line of statistics has
            strays.append((line, text))
    scale = scale_for(source, "s" if kind == "phase" else "Hz")
    table = line_table(readings).select("line", value=scale.convert(pl.col("text")))
    rows = Rows(report_stray_lines(table, line_table(strays), source))
    apply_keywords(keywords, rows, source)
    return scale.annotate(rows)


HP_53131A = Reader("53131A printout", is_53131a, read_53131a)
