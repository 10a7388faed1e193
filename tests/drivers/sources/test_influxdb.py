"""The `influxdb` driver, on a real influxd."""

import re
from contextlib import closing

import numpy as np
import pytest

from support.lab import START_NS, store
from support.nodes import PHASE, shape
from support.rig import replayed_readings
from tauwatch.acquisition.instrument import Instrument
from tauwatch.drivers.transports.transcript import Transcript
from tauwatch.model.errors import TauwatchError
from tauwatch.model.mjd import DAY_NS
from tauwatch.model.samples import OFF_SPACING, Sample
from tauwatch.service.runtime.status import status_of
from tauwatch.storage.series import Series

LOGGER = 'measurement = "tic"\nfield = "ns"\ntags = { pair = "{channel}" }\nscale = 1e-9'


def test_samples_come_over_exactly_and_are_not_converted_again(site):
    name = "UTC(k), \"a\"='b' OR 1=1 %s"
    keys = {name: PHASE + ', wrap = "100ns", delay = "5ns"'}
    taker, reader = site.node("a", channels=keys), site.node("b", site.source(), keys)
    taker.take(range(20), name, lambda s: s * 7e-8).take([25, 26], name, lambda _: -0.0)
    taker.take(range(27, 30), name, segment=1).take(range(40, 44), name, segment=2)
    taker.take([44, 45], name, segment=2, flags=OFF_SPACING)
    # The host's clock stepped on by an hour, and no sample was lost.
    store(taker.lab.series[name], [Sample(START_NS + 3646 * 10**9 + 1, 46, 2, 1e-300, 0, 'a\\"')])
    taker.forward()
    assert shape(reader.read().samples(name)) == shape(taker.samples(name))
    assert [s.reading for s in reader.samples(name)] == [s.reading for s in taker.samples(name)]


@pytest.mark.parametrize("segment", [0, 1])
def test_it_resumes_after_a_restart(site, segment):
    taker, reader = site.node("a").take(range(5)).forward(), site.node("b", site.source()).read()
    reader.close()
    taker.take(range(7, 10), segment=segment).forward()
    assert shape(site.node("b", site.source()).read().samples()) == shape(taker.samples())


def test_many_channels_share_a_query_and_none_is_cut_at_the_end_of_a_page(site, gateway):
    channels = {f"c{k}": PHASE for k in range(30)}
    taker = site.node("a", channels=channels)
    for k, name in enumerate(channels):
        taker.take(range(400 if k else 5), name, lambda s, k=k: s + k / 100)
    taker.forward()
    reader = site.node("b", site.source(url=gateway.url), channels)
    reader.clock.utc_step_s = 400
    reader.read()
    assert all(shape(reader.samples(name)) == shape(taker.samples(name)) for name in channels)
    gateway.queries.clear()
    reader.task(Instrument).step()
    assert len(gateway.queries) == 2  # the silent channel has its own


def test_history_is_read_within_the_servers_file_limit(site, gateway):
    seconds = [*range(0, 100_000, 1000), *range(300_000, 340_000, 1000)]
    taker = site.node("a").take(seconds).forward()
    gateway.files, gateway.widest_ns = range(START_NS, START_NS + 4 * DAY_NS), DAY_NS // 2
    reader = site.node("b", site.source(url=gateway.url)).read()
    assert shape(reader.samples()) == shape(taker.samples())

    taker.take([500, 1500]).forward()
    assert shape(reader.look_back(20).samples()) == shape(taker.samples())


def test_history_can_be_limited(site):
    site.node("a").take(range(100)).forward()
    reader = site.node("b", site.source('history = "1min"'))
    reader.clock.utc_step_s = 100
    assert [sample.value for sample in reader.read().look_back().samples()] == list(range(40, 100))


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda body: body.replace(b"]]}", b']],"partial":true}'), "broke off"),
        (lambda body: body + b'{"results":[{"error":"timeout"}]}\n', "answered: timeout"),
        (lambda body: body[:-9], "as no InfluxDB would"),
        (lambda _: b"<html>Log in</html>", "as no InfluxDB would"),
    ],
)
def test_nothing_is_taken_from_an_answer_that_failed(site, gateway, alter, message):
    channels = {"c": PHASE, "f": 'kind = "frequency", tau0 = 1.0'}
    taker = site.node("a", channels=channels).take(range(9)).take(range(9), "f").forward()
    reader = site.node("b", site.source(url=gateway.url), channels)
    gateway.alter = lambda body: alter(body) if b'"phase"' in body else body
    with pytest.raises(TauwatchError, match=message):
        reader.read()
    assert [series.arrived for series in reader.lab.series.values()] == [0, 0]
    gateway.alter = lambda body: body
    assert all(shape(reader.read().samples(c)) == shape(taker.samples(c)) for c in channels)


def test_a_point_that_is_still_being_written_is_waited_for(site):
    taker, reader = site.node("a").take([0, 1]).forward(), site.node("b", site.source()).read()
    site.write([f"phase,channel=c value=2,slot=2i {START_NS + 2 * 10**9}"])
    reader.task(Instrument).step()
    taker.take([2, 3]).forward()
    assert shape(reader.read().samples()) == shape(taker.samples())


def test_a_channel_that_misdescribes_its_samples_gets_none(site):
    gated = 'kind = "frequency", tau0 = 1.0'
    site.node("a", channels={"c": gated + ", gate = 0.1"}).take(range(9)).forward()
    reader = site.node("b", site.source(), {"c": gated}).read()
    assert reader.samples() == []
    error = status_of(reader.lab).channels["c"].error
    assert error == "its samples in InfluxDB have tau0=1 gate=0.1, and its config tau0=1"


def test_points_from_before_they_described_themselves_show_a_wrong_tau0_by_their_tags(site):
    fields = 'segment=0i,flags=0i,reading=""'
    site.write(
        f"phase,channel=c value=1,slot={k}i,{fields} {START_NS + 2 * k * 10**9}" for k in range(60)
    )
    assert site.node("b", site.source()).read().samples()[-1].off_spacing
    right = site.node("c", site.source(), {"c": 'kind = "phase", tau0 = 2.0'}).read()
    assert [(s.slot, s.off_spacing) for s in right.samples()] == [(k, False) for k in range(60)]


def test_a_new_method_on_the_other_node_begins_a_new_series(site):
    taker, reader = site.node("a").take(range(10)).forward(), site.node("b", site.source()).read()
    taker.close()
    reader.close()
    taker = site.node("a", channels={"c": PHASE + ', delay = "1ns"'}).take(range(10, 16)).forward()
    reader = site.node("b", site.source()).read().look_back(1).read().look_back()
    assert [len(list(series)) for series in Series.all_of(reader.journal, "c")] == [10, 6]
    assert reader.results() == taker.results()


@pytest.mark.parametrize("restarts", [False, True])
def test_a_slip_that_the_other_node_puts_right_resumes_the_copy_too(site, restarts):
    reader = site.node("b", site.source())
    for delay_ns, seconds, segment in [(12, range(10), 0), (21, [10, 11], 1), (12, [12, 13], 0)]:
        taker = site.node("a", channels={"c": f'{PHASE}, delay = "{delay_ns}ns"'})
        taker.take(seconds, segment=segment).forward()
        taken = taker.samples()
        taker.close()
        reader.read().look_back(1)
        if restarts:
            reader.close()
            reader = site.node("b", site.source())
        reader.read().look_back(4)
    assert [len(list(series)) for series in Series.all_of(reader.journal, "c")] == [12, 2]
    assert shape(reader.samples()) == shape(taken)


def test_results_and_alerts_are_written_beside_those_of_the_other_node_and_samples_are_not(site):
    taker = site.node("a").take(range(50), value=lambda s: s**2 * 1e-12)
    taker.results()
    taker.forward()
    reader = site.node("b", site.source()).read()
    reader.results()
    reader.lab.alert_log.fire("spec", "c", "out of spec")
    site.query("DROP MEASUREMENT phase")
    assert (reader.forward().forwarder.refusal, site.values()) == (None, [])
    node = reader.journal.recall("node")
    results = site.query("SELECT * FROM stability WHERE m='1' AND statistic='oadev'")
    assert sorted(row["node"] or "" for row in results) == ["", "", node, node]
    assert [row["node"] for row in site.query("SELECT * FROM events WHERE rule='spec'")] == [node]


def test_another_loggers_readings_are_selected_scaled_and_unwrapped(site):
    readings = {0: 97, 1: 99, 2: 1, 3: 3, 5: 7}
    site.write(f"tic,pair=a\\ b ns={ns}i {START_NS + s * 10**9}" for s, ns in readings.items())
    site.write([f"tic,pair=other ns=50i {START_NS}"])
    source = site.source(LOGGER + '\nnames = { c = "a b" }')
    samples = site.node("b", source, {"c": PHASE + ', wrap = "100ns"'}).read().samples()
    assert [s.slot for s in samples] == [0, 1, 2, 3, 5]
    assert np.array([s.value for s in samples]) * 1e9 == pytest.approx([97, 99, 101, 103, 107])


def test_readings_in_hz_keep_their_digits_and_each_channel_may_have_a_field(site):
    site.write([f'log a=10000000.125,b="10000000.000000000123" {START_NS}'])
    channels = dict.fromkeys("ab", 'kind = "frequency", tau0 = 1.0, nominal = 10e6')
    reader = site.node("b", site.source('measurement = "log"\nfield = "{channel}"'), channels)
    assert [reader.read().samples(c)[0].value for c in "ab"] == [1.25e-8, 1.23e-17]


@pytest.mark.parametrize(
    ("keys", "points", "why"),
    [
        ("", ["phase,channel=c value=1"], "not a sample from tauwatch"),
        ('measurement = "m"', ["m,k=a value=1", "m,k=b value=2"], "two points at one time"),
        ('measurement = "m"', ["m value=true"], "True"),
        (
            'measurement = "phase"',
            ['phase value=1,slot=0i,segment=0i,flags=0i,reading="1"'],
            "leave",
        ),
    ],
)
def test_points_that_could_mislead_are_rejected(site, keys, points, why):
    site.write(f"{point} {START_NS}" for point in points)
    reader = site.node("b", site.source(keys)).read()
    (builder,) = reader.task(Instrument).builders
    assert (reader.samples(), builder.rejected) == ([], len(points))
    assert why in builder.last_rejected


def test_names_stay_names_in_a_query(site):
    site.write([f"m value=1 {START_NS}", f'm"x,k=it\'s f"=2 {START_NS}'])
    keys = "measurement = 'm\"x'\nfield = 'f\"'\ntags = { k = \"it's\" }"
    assert [s.value for s in site.node("b", site.source(keys)).read().samples()] == [2]
    keys = "measurement = 'm'\ntags = { 'k\\' = \"x\\\\' OR 1=1 --\" }"
    assert site.node("c", site.source(keys)).read().samples() == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("scale = 1e-9", "scale is for another logger's data"),
        ('measurement = "m"', "put {channel} in its measurement"),
        ('measurement = "a\\nb"', "should be text on one line"),
    ],
)
def test_a_config_that_cannot_be_meant_is_refused(site, keys, message):
    with pytest.raises(TauwatchError, match=re.escape(message)):
        site.node("b", site.source(keys), dict.fromkeys("ab", PHASE))


def test_its_transcript_replays(site, tmp_path):
    site.node("a").take(range(3)).forward()
    lab, transcript = site.node("b", site.source()).lab, Transcript()
    with closing(Instrument(lab.config, [lab.series["c"]], transcript=transcript)) as instrument:
        instrument.step()
        instrument.step()
    assert replayed_readings(lab.config, transcript, tmp_path) == ["0.0", "1.0", "2.0"]
