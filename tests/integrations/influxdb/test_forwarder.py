import re
import tempfile
from contextlib import closing
from itertools import product
from pathlib import Path

import hypothesis
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from support.lab import START_NS, append, make_config, store
from support.servers import free_port
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.integrations.influxdb.forwarder import Forwarder
from tauwatch.integrations.influxdb.sample_lines import sample_lines
from tauwatch.integrations.influxdb.unsent_ranges import UnsentRanges
from tauwatch.model.errors import TauwatchError
from tauwatch.model.events import Event
from tauwatch.model.measurement import Measurement
from tauwatch.model.mjd import format_mjd
from tauwatch.model.samples import Sample
from tauwatch.storage.event_log import EventLog, insert_entry
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

PHASE = Measurement("phase", 1.0)
NEAR_ONE = (1 - 2**-53, 1, 1 + 2**-52)
RANDOM_BITS = np.random.default_rng(0).integers(0, 2**64, 2000, np.uint64).view(float)
RANDOM_SIZES = np.random.default_rng(0).normal(size=20_000) * np.logspace(-28, 13, 20_000)


@pytest.fixture
def open_forwarder(tmp_path, journal, influxd, clock):
    settings = make_config(tmp_path, rest=influxd.config(tmp_path)).influxdb
    influxd.query("CREATE DATABASE clocks")
    return lambda: closing(Forwarder(journal, settings, clock))


def drain(forwarder):
    while forwarder.step() == 0:
        pass


def values_in(influxd, measurement="phase"):
    return [row["value"] for row in influxd.query(f"SELECT value FROM {measurement}", "clocks")]


def test_samples_and_events_arrive_as_they_are(journal, influxd, open_forwarder):
    name, summary = 'UTC(k), "a=b" \N{MICRO SIGN}', 'say "no" \\'
    values = np.r_[-0.0, 1, 5e-324, np.random.default_rng(0).normal(size=6000) * 1e-13]
    series = Series.current(journal, name, PHASE)
    append(series, values)
    with journal.transaction() as db:
        series.add_verdicts(db, 5, [], [Event("phase-step", START_NS, 1e-9)])
    AlertLog(journal).fire("spec", name, summary)
    with open_forwarder() as forwarder:
        drain(forwarder)
        assert forwarder.pending_samples == 0
    assert np.array(values_in(influxd)).tobytes() == values.tobytes()
    assert influxd.query("SELECT * FROM phase LIMIT 1 OFFSET 1", "clocks") == [
        {
            "time": START_NS + 10**9,
            "channel": name,
            "value": 1,
            "mjd": pytest.approx(40587 + 1_700_000_001 / 86400, abs=1e-10),
            "slot": 1,
            "segment": 0,
            "flags": 0,
            "reading": "1.0",
            "origin": f"tau0=1 node={journal.recall('node')}",
        }
    ]
    step, alert = influxd.query("SELECT * FROM events", "clocks")
    assert (step["type"], step["size"], step["channel"]) == ("phase-step", 1e-9, name)
    assert (alert["type"], alert["state"], alert["summary"]) == ("alert", "firing", summary)


def test_an_outage_and_a_wrong_password_only_delay(tmp_path, journal, influxd, open_forwarder):
    append(Series.current(journal, "c", PHASE), [1, 2, 3])
    influxd.kill()
    with open_forwarder() as forwarder, pytest.raises(TauwatchError, match="cannot reach"):
        forwarder.step()
    influxd.start()

    (tmp_path / "password").write_text("wrong")
    with open_forwarder() as forwarder:
        with pytest.raises(TauwatchError, match="refused the credentials: 401"):
            forwarder.step()
        assert forwarder.pending_samples == 3

    influxd.config(tmp_path)
    with open_forwarder() as forwarder:
        drain(forwarder)
    assert values_in(influxd) == [1, 2, 3]


def test_refused_points_hold_up_nothing_and_arrive_once_they_are_welcome(
    journal, influxd, open_forwarder, clock
):
    influxd.write("clocks", f'phase value="text" {START_NS}')
    append(Series.current(journal, "c", PHASE), range(6000))
    append(Series.current(journal, "d", Measurement("frequency", 1.0)), [7])
    with open_forwarder() as forwarder:
        drain(forwarder)
        assert "field type conflict" in forwarder.refusal
        assert values_in(influxd, "frequency") == [7]

        influxd.query("DROP MEASUREMENT phase", "clocks")
        clock.seconds += 5
        drain(forwarder)
        assert (forwarder.refusal, forwarder.samples_in_refused_batches) == (None, 0)
    assert values_in(influxd) == list(range(6000))


def test_a_server_that_merely_says_ok_has_stored_nothing(tmp_path, journal, receiver):
    table = f'[influxdb]\nurl = "{receiver.url}"\ndatabase = "d"'
    append(Series.current(journal, "c", PHASE), [1])
    with closing(Forwarder(journal, make_config(tmp_path, rest=table).influxdb)) as forwarder:
        with pytest.raises(TauwatchError, match="answered 200"):
            forwarder.step()
        assert forwarder.pending_samples == 1


@hypothesis.settings(max_examples=20)
@given(st.lists(st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.text()), max_size=9))
@example([(sign * 2.0**k * f, "%") for k in range(-95, 50) for f in NEAR_ONE for sign in (1, -1)])
@example([(value, "") for value in RANDOM_BITS[np.isfinite(RANDOM_BITS)].tolist()])
@example([(value, "") for value in RANDOM_SIZES.tolist()])
def test_lines_hold_every_float_exactly(rows):
    rows = [(value, text.replace("\0", "")) for value, text in rows]
    tags_ns = [(k - 5) * 10**13 * 7 + k for k in range(len(rows))]  # some before 1970
    with tempfile.TemporaryDirectory() as folder, Journal(Path(folder)) as journal:
        series = Series.current(journal, "c%d", PHASE)
        store(series, [Sample(tags_ns[k], -k, 2**40, v, 3, t) for k, (v, t) in enumerate(rows)])
        samples, _ = journal.samples(lambda stored: stored.since(0, 10**6))
        lines = sample_lines(samples, {series.id: ("c%d", PHASE)}, "n").decode()
    for k, (found, (value, text)) in enumerate(
        zip(filter(None, lines.split("\n")), rows, strict=True)
    ):
        head, number, rest = re.fullmatch(r"(.*?),value=(.*?),(.*)", found).groups()
        reading = text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", " ")
        assert (head, float(number).hex()) == (
            'phase,channel=c%d origin="tau0=1 node=n"',
            value.hex(),
        )
        assert rest == (
            f"mjd={format_mjd(tags_ns[k])},slot={-k}i,segment={2**40}i,flags=3i,"
            f'reading="{reading}" {tags_ns[k]}'
        )


def test_results_that_wait_are_thinned_evenly_and_nothing_else_is(tmp_path, journal):
    table = f'[influxdb]\nurl = "http://127.0.0.1:{free_port()}"\ndatabase = "d"'
    event = Event("phase-step", START_NS, 1e-9)
    with journal.transaction() as db:
        insert_entry(db, "stability", "silent", START_NS, event)
        for minute, topic, _ in product(range(3000), ("stability", "event"), ("1h", "1d")):
            insert_entry(db, topic, "c", START_NS + minute * 60 * 10**9, event)
    settings = make_config(tmp_path, rest=table).influxdb
    with closing(Forwarder(journal, settings)) as forwarder, pytest.raises(TauwatchError):
        forwarder.step()
    silent, *kept = EventLog(journal, "stability").after(0)
    minutes = [(entry.tag_ns - START_NS) // (60 * 10**9) for entry in kept]
    assert (silent.channel, minutes[-1], minutes[::2]) == ("silent", 2999, minutes[1::2])
    assert 1000 < len(kept) <= 2000
    assert np.diff([0, *minutes]).max() <= 5
    assert EventLog(journal, "event").count_after(0) == 6000


def test_unsent_ranges_merge_and_split(journal):
    unsent_ranges = UnsentRanges(journal, "store")
    for after, through, reason in [(5, 10, "a"), (10, 20, "b"), (25, 30, "c"), (25, 30, "c")]:
        unsent_ranges.add_refused(after, through, reason)
    unsent_ranges.add_held_back(8, 12, "x")
    unsent_ranges.add_held_back(18, 22, "x")
    first, _, last = unsent_ranges.all()
    unsent_ranges.mark_sent(first.id, 10, 15)
    unsent_ranges.mark_sent(last.id, 25, 30)
    spans = [(a.after, a.through, a.channel) for a in unsent_ranges.all()]
    assert (spans, unsent_ranges.rows_spanned()) == (
        [(5, 10, None), (8, 22, "x"), (15, 20, None)],
        17,
    )
