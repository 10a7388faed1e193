from contextlib import closing

import numpy as np
import pytest

from support.lab import START_NS, append, make_config
from tauwatch.alerts.episodes import Episodes
from tauwatch.model.errors import TauwatchError
from tauwatch.model.events import Event
from tauwatch.model.measurement import Measurement
from tauwatch.storage.forwarder import Forwarder
from tauwatch.storage.series import Series

PHASE = Measurement("phase", 1.0)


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
    Episodes(journal).fire("spec", name, summary)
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
