"""Settings as TOML again, without their secrets."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...config.secret import Secret
from ...config.table import Table


def as_toml(tables: Mapping[tuple[str, str], Table]) -> str:
    """Each by its group and its name, such as ("channels", "cs1"). Defaults are comments."""
    lines = []
    for (group, name), table in tables.items():
        given = {key: value for key, value in table if key in table.model_fields_set}
        defaults = {key: value for key, value in table if key not in given}
        lines += ["", f"[{group}.{_key(name)}]", *_assignments(given)]
        lines += [f"# {assignment}" for assignment in _assignments(defaults)]
    return "\n".join(lines[1:])


def toml_value(value: Any) -> str:
    if isinstance(value, Table | dict):
        return f"{{ {', '.join(_assignments(dict(value)))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, str | Path):
        value = re.sub(r"(?<=://)[^/\s]*@", "", str(value))  # a URL's user and password
    return json.dumps(value, ensure_ascii=False, default=str)


def _assignments(table: Mapping[str, Any]) -> list[str]:
    """Of a secret, not even the place is given."""
    return [
        f"{_key(key)} = {toml_value(value)}"
        for key, value in table.items()
        if value is not None and not isinstance(value, Secret) and key != "username"
    ]


def _key(name: str) -> str:
    bare = re.fullmatch(r"[\w-]+", name, re.ASCII)
    return name if bare else json.dumps(name, ensure_ascii=False)
