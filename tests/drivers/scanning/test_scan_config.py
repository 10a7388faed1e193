"""The keys of a scan: what is refused, and which checks each dialect gets."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.lab import ManualClock
from support.scan import COUNTER, SWITCH, scan_config
from tauwatch.drivers.registry import make_driver
from tauwatch.model.errors import TauwatchError

FREQUENCY = {"kind": "frequency", "nominal": 1e7}


def config_of(folder, count=2, channel=None, switch=None, **instrument):
    keys = {
        "driver": "srs-sr620",
        "resource": COUNTER,
        "switch": {"resource": SWITCH} | (switch or {}),
    }
    channels = {
        f"c{n}": {"tau0": 60, "select": f"ROUT:CLOS (@{111 + n})"} | (channel or {})
        for n in range(count)
    }
    instrument = {key: value for key, value in (keys | instrument).items() if value}
    return scan_config(folder, instrument, channels)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"count": 21}, "21 visits of 3 s need a tau0 of at least 63 s"),
        ({"count": 6, "channel": {"average": 9}}, "6 visits of 11 s need a tau0 of at least 66 s"),
        ({"count": 151, "pace": "timer"}, "151 visits of 0.4 s need a tau0 of at least 60.4 s"),
        ({"count": 23, "channel": FREQUENCY | {"gate": 1}}, "23 visits of 2.7 s"),
        ({"switch": {"visit": 2}}, "switch.visit should be at least 3 s"),
        ({"channel": {"tau0": 60.5}}, "should be whole seconds"),
        ({"channel": {"select": "A1"}}, "2 of its channels have the same select, 'A1'"),
        ({"channel": {"select": 113}}, "select: should be a command in quotes"),
        ({"channel": {"select": {"command": "X", "query": "X?"}}}, "query and answer go together"),
        ({"channel": {"select": {"command": "X", "reply": "("}}}, "not a regular expression"),
        ({"channel": FREQUENCY}, "scanned frequency needs a gate"),
        ({"channel": FREQUENCY | {"gate": 1, "average": 2}}, "give a longer gate"),
        ({"channel": FREQUENCY | {"gate": 1}, "driver": "keysight-53230a"}, "scan only phase"),
        ({"channel": {"reduce": {"spacing": 1, "by": "pick"}}}, "cannot go with select"),
        ({"switch": {"resource": COUNTER}}, "a resource of its own"),
        (
            {"count": 1, "channel": {"select": "A1"}, "switch": {"resource": "GPIB0::4::INSTR"}},
            'write_termination = ""',
        ),
    ],
)
def test_a_scan_that_cannot_work_is_refused(tmp_path, keys, message):
    with pytest.raises(TauwatchError, match=re.escape(message)):
        config_of(tmp_path, **keys)


def test_select_and_switch_need_each_other(tmp_path):
    counter = {"driver": "srs-sr620", "resource": COUNTER}
    with pytest.raises(TauwatchError, match=r"c0\.select: instruments\.counter has no switch"):
        scan_config(tmp_path, counter, {"c0": {"tau0": 60, "select": "A1"}})
    with pytest.raises(TauwatchError, match=r"channels\.c0: .* its channels needs a select"):
        scan_config(tmp_path, counter | {"switch": {"resource": SWITCH}}, {"c0": {"tau0": 60}})


def test_a_round_may_be_longer_than_a_counter_can_wait(tmp_path):
    assert (
        config_of(tmp_path, channel={"tau0": "1h", "windows": ["1w"]}).channels["c0"].tau0 == 3600
    )


# The replies are from Keysight's manuals, users' Mini-Circuits drivers and the TASS firmware.
@pytest.mark.parametrize(
    ("select", "query", "good", "bad"),
    [
        ("ROUTe:CLOSe (@1011,1021)", "ROUT:CLOS? (@1011,1021)", "1,1", "1,0"),
        ("rout:clos:excl (@113)", "ROUT:CLOS? (@113)", "1", "0"),
        ("SP6TB:STATE:4", "SP6TB:STATE?", "4", "0"),
        (":SP4T:1:STATE:4", ":SP4T:1:STATE?", "4", "1"),
        ("SETA=1", None, "1", "0"),
        ("<B3S>", None, "Board: B relay: 3 command: S", "Board: A relay: 3 command: S"),
        ("<b3s>", None, "<B3S> Board: B relay: 3 command: S", "TAPR TASS Control Software"),
    ],
)
def test_a_known_dialect_is_checked_without_being_asked(tmp_path, select, query, good, bad):
    (step,) = config_of(tmp_path, 1, {"select": select}).channels["c0"].select
    assert (step.command, step.query) == (select, query)
    assert re.fullmatch(step.answer or step.reply, good)
    assert not re.fullmatch(step.answer or step.reply, bad)


def test_another_path_begins_a_new_series_and_another_check_does_not(tmp_path):
    selects = "SETA=1", {"command": "SETA=1"}, ["SETA=1", "SETB=0"]
    first, unchecked, longer = (
        config_of(tmp_path, 1, {"select": select}).measurement_of("c0") for select in selects
    )
    assert first == unchecked != longer


def test_through_any_reloads_a_channel_keeps_its_place_and_shares_it_with_none(tmp_path):
    config = config_of(tmp_path, 20)
    channels = list(config.channels.values())

    @settings(max_examples=30, derandomize=True, deadline=None)
    @given(st.lists(st.lists(st.integers(0, 19), min_size=1, unique=True), max_size=5))
    def check(reloads):
        scanner = make_driver(config.instruments["counter"], channels[:3], ManualClock())
        for chosen in reloads:
            earlier, scanner.channels = scanner.places, [channels[n] for n in chosen]
            scanner.place_channels(earlier)
            assert len({*scanner.places.values()} & {*range(20)}) == len(chosen)
            assert all(earlier.get(key, place) == place for key, place in scanner.places.items())

    check()
