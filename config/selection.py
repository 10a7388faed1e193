"""A channel's `select`: the commands that connect its signal to the counter, and their checks."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .table import Command, Table


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    return text


class SwitchCommand(Table):
    """One command to a switch. `reply` and `answer` are patterns for a whole line."""

    command: Command
    reply: Annotated[str, AfterValidator(_pattern)] | None = None  # to the command
    query: Command | None = None  # reads the position back, before and after the readings
    answer: Annotated[str, AfterValidator(_pattern)] | None = None  # to the query

    @model_validator(mode="after")
    def _query_has_its_answer(self) -> Self:
        if (self.query is None) != (self.answer is None):
            raise ValueError("query and answer go together: give both, or neither")
        return self


def _with_checks(command: str) -> dict[str, str]:
    """Return a command's table, with the checks that its dialect allows."""
    checks = {}
    if match := re.fullmatch(r"(?i):?ROUTE?:CLOSE?(?::EXCL(?:USIVE)?)? +(\(@[^;]+\))", command):
        checks = {"query": f"ROUT:CLOS? {match[1]}", "answer": r"\+?1(, ?\+?1)*"}
    elif match := re.fullmatch(r"(?i)(:?SP\d+T(?:[A-H]|:\d+)?:STATE):(\d+)", command):
        checks = {"reply": "1.*", "query": f"{match[1]}?", "answer": match[2]}  # Mini-Circuits
    elif re.fullmatch(r"(?i)SET[A-HP]=\d+", command):  # Mini-Circuits, two-way
        checks = {"reply": "1"}
    elif match := re.fullmatch(r"<([A-D])([0-8])([SHU])>", command.upper()):  # TAPR TASS
        checks = {"reply": ".*Board: {} relay: {} command: {}.*".format(*match.groups())}
    return {"command": command} | checks


def _as_tables(value: Any) -> list[Any]:
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str | dict) for item in items):
        raise ValueError("should be a command in quotes, a table with a command, or a list of them")
    return [_with_checks(item.strip()) if isinstance(item, str) else item for item in items]


Selection = Annotated[list[SwitchCommand], Field(min_length=1), BeforeValidator(_as_tables)]
"""The commands for one path, in order. A tree of switches needs one for each level."""
