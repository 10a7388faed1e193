"""Every TOML block in the README and the manual loads.

A block is a whole config, or a part that is valid when it is laid over `LAB`, or over the last
whole config of its page. A block that is no config begins with a comment that names its file, such
as `# pyproject.toml`.
"""

import json
import tomllib

import pytest

from support.manual import PAGES, examples, file_named_by, name_of
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.config_file import read_config

LAB = tomllib.loads("""
    [instruments.counter]
    driver = "keysight-53230a"
    resource = "TCPIP::127.0.0.1::5025::SOCKET"

    [channels.cs1-hm1]
    instrument = "counter"
    kind = "phase"
    tau0 = 1.0
""")
OTHER_FILES = {"pyproject.toml"}
PLUGIN = 'driver = "hwmon"'  # tests/drivers/test_programs.py installs it, and runs its config


def laid_over(base, part):
    """Return `base` with the keys of `part` added, table by table."""
    merged = dict(base)
    for key, value in part.items():
        merged[key] = laid_over(base[key], value) if isinstance(base.get(key), dict) else value
    return merged


def as_toml(table):
    """Return a table's keys, one to a line."""
    return [f"{json.dumps(key)} = {inline(value)}" for key, value in table.items()]


def inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(as_toml(value)) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return json.dumps(value) if isinstance(value, str | bool) else str(value)


def problems_of(text, folder):
    (folder / "lab.toml").write_text(text, "utf-8")
    try:
        read_config(folder / "lab.toml")
    except TauwatchError as error:
        return str(error)
    return None


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "toml")], ids=name_of)
def test_the_configs_load(page, tmp_path):
    failures, last_whole = [], {}
    for block in examples(page, "toml"):
        tables = tomllib.loads(block)
        if file_named_by(block) in OTHER_FILES or PLUGIN in block:
            continue
        if not (as_whole := problems_of(block, tmp_path)):
            last_whole = tables
            continue
        if not problems_of("\n".join(as_toml(laid_over(last_whole, tables))), tmp_path):
            continue
        if as_part := problems_of("\n".join(as_toml(laid_over(LAB, tables))), tmp_path):
            failures.append(f"{block}\nAs a whole config: {as_whole}\nAs a part: {as_part}")
    assert not failures, "\n\n".join(failures)
