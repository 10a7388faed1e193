"""The columns that label a table's rows: with the name of a clock, or as valid or not."""

import math
import operator
import re
import shlex
from dataclasses import replace

import polars as pl

from ...model.errors import TauwatchError
from ..clocks import keep_one_clock
from ..lines.plain import NUMBER
from ..options import Condition
from ..rows import Rows, at_lines, listed
from .headings import Heading
from .layout import Layout

_CLOCK_HEADING = re.compile(
    r"clock|channel|chan|ch|name|station|sat(?:ellite)?|prn|id|device|dut|interface|iface|instance"
    r"|host(?:name)?|peer|server|input|osc(?:illator)?|node|serial(?: no| number)?"
    r"|(?:clock|channel|device|dut|osc(?:illator)?|receiver|station|unit) (?:id|name|no|number)"
)
_SAYS_VALID = re.compile(r"\b(?:(?:is)?valid\w*|(?:is)?lock(?:ed)?|ok|good|fix|quality|usable)\b")
_SAYS_BAD = re.compile(
    r"\b(?:invalid|unlock(?:ed)?|bad|alarms?|faults?|outlier|holdover|reject\w*"
    r"|err(?:or)? ?(?:code|flags?|no))\b"
)
_NOT_RAISED = re.compile(r"(?i)(?:0[xb])?0*|false|no?|none|off|ok|-")  # under such a heading
_SAYS_STATE = re.compile(r"\b(?:flags?|status|state|mode)\b")
_BAD_WORD = re.compile(
    r"(?i)false|no|bad|invalid|(?:un|no[t_ ]*)lock\w*|hold\w*|warm\w*|fail\w*|err\w*|alarm"
    r"|init\w*|acqui\w*|free.?run\w*|s[01]|[*?!]+"
)
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MOST_LABELS = 8  # in a column that has no heading to say what it is
_MOST_COLUMNS = 12
_NOISIER = 4  # times the usual step between rows


def is_flag_heading(heading: Heading) -> bool:
    """Return whether a heading names a column that says which rows are valid."""
    names = (_SAYS_VALID, _SAYS_BAD, _SAYS_STATE)
    return not (heading.unit or heading.kind) and any(name.search(heading.name) for name in names)


class Labels:
    """The columns that may label the rows, and the tests of `--where`.

    The first lines only suggest them: a second clock, or a bad row, can come late. So `columns` are
    read with the values, and `apply` then decides what each one is.
    """

    def __init__(self, layout: Layout, taken: list[int]) -> None:
        self._layout, conditions = layout, layout.source.options.conditions
        end = len(layout.shape)  # the cell after the last number, which a row may lack
        self._tested = [
            end if c.column == str(end + 1) else layout.column_named(c.column, "--where", "ntde")
            for c in conditions
        ]
        free = [k for k in range(layout.width) if k not in taken and self._could_label(k)]
        self._found = sorted(free, key=lambda k: not self._is_named(k))[:_MOST_COLUMNS]
        self.columns = {
            f"label {k}": pl.col(str(k)).fill_null("").cast(pl.Categorical) for k in self._found
        }
        if end not in (*taken, *self._found, *self._tested) and layout.source.is_of_clock:
            cell = pl.col(f"^{end}$")  # a pattern, because the quick splitters have no such column
            is_marked = cell.str.contains(f"^(?:{_BAD_WORD.pattern})$").fill_null(False)
            self.columns["marked"] = pl.any_horizontal(pl.lit(False), is_marked)
        if conditions:
            tests = map(_test, conditions, self._tested)
            self.columns["valid"] = pl.all_horizontal(tests).fill_null(False)
        self.texts = [k for k in self._found + self._tested if self._is_text(k)]

    def apply(self, rows: Rows) -> Rows:
        """Return the rows of one clock, with gaps for those that fail `--where`.

        Warn of any other column that seems to say which rows are valid.
        """
        source = self._layout.source
        clock = next((k for k in self._found if self._names_clocks(k, rows.table)), None)
        if clock is not None:
            labels = rows.table[f"label {clock}"].cast(pl.String)
            names = labels.replace({text: _shortest(text) for text in labels.unique()})
            rows.table = rows.table.with_columns(clock=names)
            if self._tested and rows.table["valid"].any():
                rows.table = rows.table.filter(pl.col("valid").any().over("clock"))
            keep_one_clock(rows, source)
        if self._tested:
            rows = _with_invalid_as_gaps(rows, source.options.conditions)
        for k in self._found:
            if k != clock and k not in self._tested and source.is_of_clock:
                self._warn_of_flags(k, rows.table)
        if "marked" in self.columns:
            self._warn_of_marks(rows.table.select("line", "value", "marked").filter("marked"))
        return replace(rows, table=rows.table.drop(self.columns))

    def _warn_of_marks(self, marked: pl.DataFrame) -> None:
        """Warn of the rows that end with a mark such as `*`, which the first rows did not show."""
        if len(lines := marked["line"].filter(marked["value"].is_not_nan())):
            advice = f"{len(self._layout.shape) + 1}==''"
            self._layout.source.warn(
                f"{at_lines(lines)}: a mark after the numbers seems to say that the row is not "
                f"valid, and all are read: to make gaps of them, give --where {_quoted(advice)}"
            )

    def _is_text(self, k: int) -> bool:
        return self._layout.shape[k : k + 1] != "n"

    def _is_named(self, k: int) -> bool:
        heading = self._layout.headings[k]
        return bool(_CLOCK_HEADING.fullmatch(heading.name)) or is_flag_heading(heading)

    def _could_label(self, k: int) -> bool:
        """Return whether the sample shows a column of a few words or whole numbers."""
        cells = self._layout.sample[str(k)].fill_null("")
        if self._is_text(k):
            has_few = cells.n_unique() <= max(_MOST_LABELS, len(cells) // 2)
            is_date = self._layout.shape[k : k + 1] == "d"
            return self._is_named(k) or (has_few and (cells != "").any() and not is_date)
        numbers = cells.cast(pl.Float64, strict=False).fill_nan(None)
        most = len(cells) // 2 if self._is_named(k) else 0
        return (numbers % 1 == 0).all() and cells.n_unique() <= max(_MOST_LABELS, most)

    def _names_clocks(self, k: int, table: pl.DataFrame) -> bool:
        """Return whether a column names each row's clock, by its heading or by its turns."""
        labels, heading = table[f"label {k}"].to_physical(), self._layout.headings[k]
        count, is_named = labels.n_unique(), bool(_CLOCK_HEADING.fullmatch(heading.name))
        if is_named and (self._is_text(k) or 1 < count <= len(labels) / 2):
            return True
        if not 1 < count <= len(labels) / 2 or is_flag_heading(heading):
            return False
        if self._is_text(k):
            is_asked_for = (
                self._layout.source.options.clock in table[f"label {k}"].unique().to_list()
            )
            return is_asked_for or _take_turns(labels) or _have_own_tags(table, f"label {k}")
        if count > _MOST_LABELS or self._layout.source.options.consecutive:
            return False
        if heading.text:  # a count, such as that of the satellites, can go round too
            return _share_tags(table, f"label {k}")
        return _take_turns(labels) or _have_own_tags(table, f"label {k}")

    def _warn_of_flags(self, k: int, table: pl.DataFrame) -> None:
        """Warn if a column seems to say which rows are valid, and give the `--where` for it."""
        layout, heading = self._layout, self._layout.headings[k]
        table = table.select("value", label=f"label {k}").filter(pl.col("value").is_not_nan())
        counts = {_shortest(text): n for text, n in table["label"].value_counts(sort=True).rows()}
        column = layout.describe_columns([k]) if heading.text else k + 1
        if len(counts) == 1 and _SAYS_VALID.search(heading.name) and _bad_by_words(heading, counts):
            layout.source.warn(f"column {column} seems to say that no row is valid")
        if not 1 < len(counts) <= _MOST_LABELS:
            return
        bad = _noisy_labels(table) | _bad_by_words(heading, counts)
        is_binary = "0" in counts and (len(counts) == 2 or set(counts) == {"0", "1", "2"})
        is_bare_flag = is_binary and heading.text.lower() in ("", "err", "error")
        if len(bad) in (0, len(counts)) and (is_flag_heading(heading) or is_bare_flag):
            commonest, *others = counts
            is_state = re.search("stat|mode", heading.name)
            bad = {"0"} if "0" in others and not is_state else set(counts) - {commonest}
        if not bad or bad == set(counts):
            return
        is_plain = (
            re.fullmatch(r"[A-Za-z]\w*", heading.text) and layout.headings.count(heading) == 1
        )
        advice = _where_for(heading.text if is_plain else str(k + 1), bad, list(counts))
        tally = listed([f"{text[:20]!r} in {n}" for text, n in counts.items()], _MOST_LABELS)
        layout.source.warn(
            f"column {column} seems to say which rows are valid, and all are read ({tally}): "
            f"to make gaps of the {sum(map(counts.__getitem__, bad))} that look bad, "
            f"give --where {_quoted(advice)}"
        )


def _take_turns(labels: pl.Series) -> bool:
    """Return whether the labels go round in a fixed order, several times."""
    count = labels.n_unique()
    changes, returns = (labels != labels.shift()).sum(), (labels == labels.shift(count)).sum()
    return len(labels) >= 6 * count and min(changes, returns) > 0.7 * len(labels)


def _share_tags(table: pl.DataFrame, label: str) -> bool:
    """Return whether the tags repeat, but not within one label."""
    if "time" not in table:
        return False
    repeats = len(table) - table["time"].n_unique()
    repeats_within = len(table) - table.n_unique(["time", label])
    return repeats > len(table) / 20 and repeats_within < repeats / 10


def _have_own_tags(table: pl.DataFrame, label: str) -> bool:
    """Return whether each label has its own run of tags, over the same time as the others."""
    if "time" not in table:
        return False
    changes, step = pl.col(label) != pl.col(label).shift(), pl.col("time").diff()
    is_even = ((step / step.median() - 1).abs() < 0.2).mean() > 0.9
    runs = table.group_by(label).agg(is_even=is_even & (pl.len() >= 6))
    count, start_again = table.select(changes.sum(), (step.filter(changes) < 0).all()).row(0)
    are_mixed = count > max(len(table) / 20, 10) and runs["is_even"].all()
    return start_again or are_mixed or _share_tags(table, label)


def _test(condition: Condition, column: int) -> pl.Expr:
    """Return whether a row meets a comparison of `--where`. A word can only be equal, or not."""
    cell, operand = pl.col(str(column)).fill_null(""), condition.operand
    number = cell.cast(pl.Float64, strict=False).fill_nan(None)
    limit = _number(operand)
    if condition.comparison in _COMPARISONS:
        if limit is None:
            raise TauwatchError(f"--where: {condition.comparison} needs a number, not {operand!r}")
        return _COMPARISONS[condition.comparison](number, limit)
    is_equal = cell.str.to_lowercase() == operand.lower()
    if limit is not None:
        is_equal |= (number == limit).fill_null(False)
    return is_equal if condition.comparison == "==" else ~is_equal


def _with_invalid_as_gaps(rows: Rows, conditions: list[Condition]) -> Rows:
    """Return the rows with no value in those that are not `valid`."""
    table, valid = rows.table, pl.col("valid")
    if "time" in table:  # a gap must not take the slot of a valid row with the same tag
        table = table.filter(valid | pl.col("time").is_unique() | ~valid.any())
    table = table.with_columns(value=pl.when(valid).then("value").otherwise(math.nan))
    note = f"where {' and '.join(map(''.join, conditions))}"
    return replace(rows, table=table, notes=(*rows.notes, note))


def _noisy_labels(table: pl.DataFrame) -> set[str]:
    """Return the labels whose rows jump about far more than the others, or hold one value."""
    step = pl.col("value").diff()
    size = (step - step.median()).abs()
    groups = (
        table.with_columns(size=pl.max_horizontal(size, size.shift(-1)))
        .group_by("label")
        .agg(pl.len(), pl.col("size").median(), is_held=pl.col("value").n_unique() == 1)
    )
    is_large = pl.col("len") >= max(5, len(table) / 10)
    usual = pl.col("size").filter(is_large & ~pl.col("is_held")).min()
    is_bad = (pl.col("size") > _NOISIER * usual) | (pl.col("is_held") & (pl.col("len") >= 5))
    return set(map(_shortest, groups.filter(is_bad & (usual > 0))["label"]))


def _bad_by_words(heading: Heading, counts: dict[str, int]) -> set[str]:
    """Return the labels that mark bad rows, as far as they or their heading say so."""
    if _SAYS_BAD.search(heading.name):
        return {text for text in counts if not _NOT_RAISED.fullmatch(text)}
    bad = {text for text in counts if _BAD_WORD.fullmatch(text)}
    return bad | ({"0"} & set(counts) if _SAYS_VALID.search(heading.name) else set())


def _where_for(column: str, bad: set[str], labels: list[str]) -> str:
    """Return the text of a `--where` that the rows with the `bad` labels fail."""
    good = [text for text in labels if text not in bad]
    numbers = {text: number for text in labels if (number := _number(text)) is not None}
    if len(numbers) == len(labels):
        highest_bad = max(bad, key=numbers.__getitem__)
        if all(numbers[text] > numbers[highest_bad] for text in good):
            return f"{column}>{highest_bad}"
    if len(good) == 1:
        return f"{column}=={good[0] or repr('')}"
    return " and ".join(f"{column}!={text or repr('')}" for text in sorted(bad))


def _quoted(test: str) -> str:
    """Return the text of a `--where` as it is typed in a shell."""
    return f'"{test}"' if re.fullmatch(r"\w+[=!]=''", test) else shlex.quote(test)


def _shortest(label: str) -> str:
    """Return a label, with a whole number such as `1.000e+00` written as `1`."""
    number = _number(label)
    return f"{number:.0f}" if number is not None and number % 1 == 0 and "." in label else label


def _number(text: str) -> float | None:
    return float(text) if NUMBER.fullmatch(text) else None
