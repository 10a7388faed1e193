"""Everything that a release offered its users is still there."""

from pathlib import Path

import pytest
from release.interface import collect, incompatibilities

FROZEN = Path(__file__).with_name("interface.txt").read_text().splitlines()


def test_the_released_interface_still_holds(tmp_path, influxd, mosquitto):
    problems = incompatibilities(FROZEN, collect(tmp_path, influxd, mosquitto))
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize(
    "fact",
    [
        "command > analyze > --stat",
        'config > channels > * > outliers :: default "exclude"',
        "influxdb > phase > field slot :: type integer",
        "rule > stale",
    ],
)
def test_a_removal_fails(fact):
    assert incompatibilities(FROZEN, set(FROZEN) - {fact}) == [f"removed: {fact}"]


def test_a_new_required_key_in_an_old_table_fails():
    fact = "config > channels > * > owner :: required"
    assert incompatibilities(FROZEN, [*FROZEN, fact]) == [f"newly required: {fact}"]


def test_additions_and_fewer_demands_pass():
    current = [fact for fact in FROZEN if not fact.endswith("required")]
    current += ["command > view", "command > view > argument 1 :: required"]
    assert incompatibilities(FROZEN, current) == []
