"""The mqtt driver, against a real mosquitto."""

import math
from contextlib import ExitStack, closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.lab import make_config
from support.rig import replayed_readings
from support.servers import tagged_lines, wait_until
from tauwatch.acquisition.instrument import Instrument
from tauwatch.drivers.sources.mqtt import JsonFields, _from_json
from tauwatch.drivers.transports.transcript import Transcript
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.config_file import read_config
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series, commit_pending

TAGGED = 'columns = ["mjd", "value"]\n'
TOPIC = "lab/counter"


@pytest.fixture
def start(tmp_path, journal, mosquitto, clock):
    """Each start forgets all that is not in the journal, as after a crash."""

    def start_(keys, channel='kind = "phase"\ntau0 = 1', journal=journal, transcript=None):
        stack.close()
        keys = f'driver = "mqtt"\ntopic = "{TOPIC}"\n{mosquitto.login}{keys}'
        config = make_config(tmp_path, resource=mosquitto.url, instrument=keys, channel=channel)
        series = Series.current(journal, "cs1", config.measurement_of("cs1"))
        instrument = Instrument(config, [series], clock, 0.01, transcript)
        stack.enter_context(closing(instrument.driver))
        instrument.step()
        return instrument

    with ExitStack() as stack:
        yield start_


def stored(instrument, count):
    (series,) = instrument.channels
    wait_until(lambda: [instrument.step(), commit_pending([series])] and series.stored >= count, 20)
    return list(series)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_tagged_readings_survive_a_crash_a_check_and_the_brokers_restart(
    start, mosquitto, tmp_path, protocol
):
    keys, lines = f'{TAGGED}protocol = "{protocol}"', tagged_lines(range(90)).splitlines()
    instrument, counter = start(keys), mosquitto.client()
    counter.publish(TOPIC, *lines[:30])
    wait_until(lambda: [instrument.step()] and instrument.channels[0].pending)  # and never stored
    with Journal(tmp_path / "scratch") as scratch:
        trial = start(keys, journal=scratch, transcript=Transcript())
        counter.publish(TOPIC, *lines[30:60])
        assert stored(trial, 30)[0].value == 30
    instrument = start(keys)
    stored(instrument, 60)
    mosquitto.stop()
    with pytest.raises(TauwatchError, match="lost the connection"):
        stored(instrument, 61)
    mosquitto.start()
    mosquitto.client().publish(TOPIC, "\r\n".join(lines[60:]))
    samples = stored(instrument, 90)
    assert [(s.value, s.slot, s.segment) for s in samples] == [(k, k, 0) for k in range(90)]


def test_what_is_stored_is_acknowledged(start, mosquitto):
    instrument = start(TAGGED)
    mosquitto.client().publish(TOPIC, *tagged_lines(range(1200)).splitlines())
    stored(instrument, 1200)
    instrument.step()
    instrument = start(TAGGED)
    mosquitto.client().publish(TOPIC, tagged_lines([0], first=1200))
    stored(instrument, 1201)
    assert instrument.builders[0].slots.duplicates == 0


def test_an_untagged_reading_is_never_taken_late(start, mosquitto, clock):
    counter = mosquitto.client()
    counter.publish(TOPIC, "9", retain=True)
    instrument = start("scale = 1e-9")
    counter.publish(TOPIC, "1")
    stored(instrument, 1)
    instrument.close()
    counter.publish(TOPIC, "8")
    instrument.step()
    clock.seconds += 2
    counter.publish(TOPIC, b"\xff\xfe", "2")
    assert [(s.value, s.segment) for s in stored(instrument, 2)] == [(1e-9, 0), (2e-9, 1)]
    assert instrument.builders[0].rejected == 1


def test_json_keeps_every_digit(start, mosquitto):
    keys = 'fields = { value = "ch.1.hz", unix = "t" }'
    instrument = start(keys, 'kind = "frequency"\ntau0 = 1\nnominal = 10e6')
    message = '{"t": 1600000000.123456789, "ch": [0, {"hz": 10000000.000000000123}]}'
    mosquitto.client().publish(TOPIC, message)
    (sample,) = stored(instrument, 1)
    assert (sample.tag_ns, sample.value) == (1600000000123456789, 1.23e-17)


@pytest.mark.parametrize(
    ("key", "time", "tag_ns"),
    [
        ("mjd", "40587.5", 43200 * 10**9),
        ("unix", '"86400"', 86400 * 10**9),
        ("utc", '"1970-01-01T02:00:00.25+01:00"', 3600_250 * 10**6),
        ("utc", '"1970-01-01T02:00:00"', None),
        ("unix", "1600000000123", None),
        ("unix", "1e999999999", None),
        ("unix", "null", None),
    ],
)
def test_a_time_is_read_or_the_reading_is_rejected(key, time, tag_ns):
    reading = _from_json(f'{{"a.b": 1, "t": {time}}}', JsonFields(value="a.b", **{key: "t"}))
    assert (reading.tag_ns, math.isnan(reading.value)) == (tag_ns, tag_ns is None)


@given(st.text('{}[]":,v01.eNatrul-') | st.just("[" * 10**5))
def test_no_message_stops_it(text):
    for message in (text, f'{{"v": {text}}}'):
        reading = _from_json(message, JsonFields(value="v"))
        assert math.isnan(reading.value) or reading.value == float(reading.text)


def test_its_transcript_replays_with_each_message_whole(start, mosquitto, tmp_path):
    transcript = Transcript()
    instrument = start('fields = { value = "x" }', transcript=transcript)
    mosquitto.client().publish(TOPIC, '{\n"x": 1.5\n}', "junk", '{"x": 2.5}')
    stored(instrument, 2)
    config = read_config(tmp_path / "lab.toml")
    assert replayed_readings(config, transcript, tmp_path) == ["1.5", "rejected", "2.5"]
