"""Writing settings as TOML, without their secrets."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...config.secret import Secret
from ...config.table import Table

_MAY_HOLD_A_PASSWORD = ("command", "options")  # a program's arguments, and a plug-in's keys


def as_toml(tables: Mapping[tuple[str, str], Table]) -> str:
    """Return the tables as TOML, with the defaults as comments.

    Each table's key is its group and its name, such as ("channels", "cs1").
    """
    lines = []
    for (group, name), table in tables.items():
        shown = {key: value for key, value in table if key not in _MAY_HOLD_A_PASSWORD}
        given = {key: value for key, value in shown.items() if key in table.model_fields_set}
        defaults = {key: value for key, value in shown.items() if key not in given}
        lines += ["", f"[{group}.{_key(name)}]", *_assignments(given)]
        lines += [f"# {assignment}" for assignment in _assignments(defaults)]
    return "\n".join(lines[1:])


def toml_value(value: Any) -> str:
    """Return a value as TOML, without the user and password of any URL in it."""
    if isinstance(value, Table | dict):
        return f"{{ {', '.join(_assignments(dict(value)))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, str | Path):
        value = re.sub(r"(?<=://)[^/\s]*@", "", str(value))  # a URL's user and password
    if isinstance(value, float):
        return repr(value)  # JSON has no word for inf
    return json.dumps(value, ensure_ascii=False, default=str)


def _assignments(table: Mapping[str, Any]) -> list[str]:
    """Return a `key = value` line for each setting. A secret is left out, and so is its source."""
    return [
        f"{_key(key)} = {toml_value(value)}"
        for key, value in table.items()
        if value is not None and not isinstance(value, Secret) and key != "username"
    ]


def _key(name: str) -> str:
    bare = re.fullmatch(r"[\w-]+", name, re.ASCII)
    return name if bare else json.dumps(name, ensure_ascii=False)
