"""Points that reach InfluxDB after later ones give what they would have given on time."""

from contextlib import closing

import numpy as np
import pytest

from support.lab import START_NS
from support.nodes import PHASE, shape
from tauwatch.integrations.influxdb.client import Influx
from tauwatch.model.samples import SAMPLE_COLUMNS
from tauwatch.service.transfer import refill
from tauwatch.service.transfer.importing import import_rows

NOISE = np.random.default_rng(0).normal(size=1000).cumsum() * 1e-11


def noise(second):
    return float(NOISE[second])


@pytest.fixture(autouse=True)
def short_pieces(monkeypatch):
    monkeypatch.setattr(refill, "_READ_AT_ONCE", 128)


def test_an_import_and_a_batch_that_comes_after_later_ones(site):
    taker = site.node("a").take(range(500, 600), value=noise)
    taker.take(range(900, 1000), value=noise, segment=1).forward()
    reader = site.node("b", site.source()).read()
    assert reader.results().samples == 200

    taker.take(range(600, 700), value=noise).take(range(705, 900), value=noise, segment=1)
    rows = [(START_NS + s * 10**9, s, 0, noise(s), 0) for s in range(10, 400) if s % 77]
    import_rows(taker.lab.series["c"], np.array(rows, SAMPLE_COLUMNS))
    taker.forward()
    assert shape(reader.look_back(90).samples()) == shape(taker.samples())
    assert reader.results() == taker.results()
    assert reader.forward().forwarder.refusal is None


@pytest.mark.parametrize(
    "keys",
    [
        PHASE,
        PHASE + ', wrap = "100ns"',
        'kind = "phase", tau0 = 4.0, reduce = { spacing = 1.0, by = "average" }',
    ],
)
def test_another_loggers_back_fill(site, keys):
    def log(seconds):
        period_s = 1e-7 if "wrap" in keys else 1
        lines = (
            f"m value={(s * 3e-9 + noise(s)) % period_s} {START_NS + s * 10**9}" for s in seconds
        )
        site.write(lines)

    source = site.source('measurement = "m"')
    log([*range(100), *range(160, 300)])
    reader = site.node("b", source, {"c": keys}).read()
    log(range(100, 160))
    on_time = site.node("c", source, {"c": keys}).read()
    assert shape(reader.look_back().samples()) == shape(on_time.samples())


def test_points_that_give_no_sample_are_not_read_again_and_again(site, gateway):
    site.write(f"m value={1e30 if s == 5 else 0} {START_NS + s * 10**9}" for s in range(20))
    reader = site.node("b", site.source('measurement = "m"', gateway.url)).read().look_back()
    gateway.queries.clear()
    assert len(reader.look_back().samples()) == 19
    assert gateway.queries
    assert all("count(" in query or query.endswith("LIMIT 1") for query in gateway.queries)


def test_what_retention_would_drop_is_not_fetched(site):
    channels = {"c": PHASE + ", windows = [100]"}
    taker = site.node("a").take(range(990, 1000)).forward()
    reader = site.node("b", site.source(), channels, rest='[retention]\nkeep = "30d"').read()
    taker.take([10, 950]).forward()
    assert [s.value for s in reader.look_back().samples()[:2]] == [950, 990]


def test_a_back_fill_that_overtakes_a_round_gains_no_break(site):
    taker = site.node("a").take(range(900, 910)).forward()
    reader = site.node("b", site.source()).read()
    taker.take(range(500, 900)).forward()
    config = reader.lab.config
    with closing(Influx(config.instruments["i"])) as influx:
        late = refill.Refill(
            influx, config.instruments["i"], reader.lab.series["c"], config.channels["c"]
        )
        list(late.steps(range(START_NS + 600 * 10**9)))  # as if it had passed the later ones
    assert shape(reader.look_back().samples()) == shape(taker.samples())
