"""The table that a notebook shows for a record or a result."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

_ROWS_AT_EACH_END = 25  # of a long table


def html_table(title: str, columns: Mapping[str, Sequence[object]], notes: Iterable[str]) -> str:
    """Return a table under its title, with a line for each note. All text is escaped."""
    rows: list[Sequence[object]] = list(zip(*columns.values(), strict=True))
    notes = list(notes)
    if len(rows) > 2 * _ROWS_AT_EACH_END + 1:
        notes.insert(0, f"{len(rows)} rows, of which the first and the last are shown")
        rows[_ROWS_AT_EACH_END:-_ROWS_AT_EACH_END] = [["\N{VERTICAL ELLIPSIS}"] * len(columns)]
    head = _row("th", list(columns))
    body = "".join(_row("td", row) for row in rows)
    lines = "".join(f"<div><small>{escape(note)}</small></div>" for note in notes)
    # The classes keep a notebook from reading the text between two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><div><b>{escape(title)}</b></div>'
        f'<table style="margin-left: 0"><thead>{head}</thead><tbody>{body}</tbody></table>'
        f"{lines}</div>"
    )


def _row(tag: str, cells: Sequence[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"
