"""The dashboard's queries, on a real InfluxDB that the service's own forwarder has filled."""

import json
import re
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np
import pytest
import yaml

from support.lab import START_NS, append, make_config
from tauwatch import analysis
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.integrations.influxdb.forwarder import Forwarder
from tauwatch.model.events import Event
from tauwatch.service.channels.monitor import ChannelMonitor
from tauwatch.storage.series import Series

GRAFANA = Path(__file__).parents[2] / "deploy/grafana"
DASHBOARD = json.loads((GRAFANA / "dashboards/clocks.json").read_text())
(SOURCE,) = yaml.safe_load((GRAFANA / "datasources/influxdb.yaml").read_text())["datasources"]
PHASE, FREQUENCY = "UTC(k) - lab's H+", "ocxo"
VALUES = np.random.default_rng(0).normal(size=600) * 1e-11


def parts(node, key):
    """Every value under this key, at any depth."""
    if isinstance(node, dict) and key in node:
        yield node[key]
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from parts(child, key)


def filled_in(query, channel):
    """As Grafana does it, for a time range of one day."""
    start_ms = START_NS // 10**6
    values = {
        "${channel:regex}": re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", channel),
        "$window": "1h",
        "$statistic": "oadev",
        "$__interval": "1m",
        "$timeFilter": f"time >= {start_ms}ms and time <= {start_ms + 86_400_000}ms",
    }
    for variable, value in values.items():
        query = query.replace(variable, value)
    return query


@pytest.fixture
def ask(tmp_path, journal, influxd, clock):
    """With no more rights than the compose file gives Grafana."""
    database, user = SOURCE["jsonData"]["dbName"], SOURCE["user"]
    channels = f"""
        [instruments.counter]
        driver = "text"
        resource = "TCPIP::127.0.0.1::2::SOCKET"
        [channels.{FREQUENCY}]
        instrument = "counter"
        kind = "frequency"
        tau0 = 1.0
    """
    config = make_config(tmp_path, rest=channels + influxd.config(tmp_path, database))
    config.channels[PHASE] = config.channels.pop("cs1")
    episodes = AlertLog(journal, clock)
    for name in config.channels:
        series = Series.current(journal, name, config.measurement_of(name))
        append(series, VALUES)
        monitor = ChannelMonitor(config, series, episodes, clock=clock)
        for _ in range(4):
            clock.seconds += 2
            monitor.step()
        episodes.fire("spec", name, f"{name} is out of spec")
        with journal.transaction() as db:
            series.add_verdicts(db, 5, [], [Event("phase-step", START_NS + 10**9, 1e-9)])
    with closing(Forwarder(journal, config.influxdb, clock)) as forwarder:
        while forwarder.step() == 0:
            pass
    influxd.query(f"CREATE USER {user} WITH PASSWORD 'reads'")
    influxd.query(f"GRANT READ ON {database} TO {user}")

    def ask_(query, channel):
        form = {"db": database, "q": filled_in(query, channel), "epoch": "ns"}
        (result,) = client.post("/query", data=form).raise_for_status().json()["results"]
        assert "error" not in result, query
        return [
            dict(zip(series["columns"], row, strict=True)) | series.get("tags", {})
            for series in result.get("series", [])
            for row in series["values"]
        ]

    with httpx.Client(base_url=influxd.url, auth=(user, "reads"), trust_env=False) as client:
        yield ask_


def test_every_query_finds_the_right_data(ask):
    for query in parts(DASHBOARD, "query"):
        rows = ask(query, FREQUENCY if "FROM frequency" in query else PHASE)
        empty = {column for column in rows[0] if all(row[column] is None for row in rows)}
        assert empty <= {"subject"}, query  # which only an alert about no one channel has

    channels, windows, statistics = (
        {row["value"] for row in ask(variable["query"], PHASE)}
        for variable in DASHBOARD["templating"]["list"]
    )
    assert (channels, windows) == ({PHASE, FREQUENCY}, {"1h", "1d"})
    assert statistics == {"oadev", "mdev", "tdev"}

    def shown(title):
        (panel,) = (panel for panel in DASHBOARD["panels"] if panel["title"].startswith(title))
        return ask(panel["targets"][0]["query"], PHASE)

    points = sorted(shown("$statistic against tau"), key=lambda point: point["tau"])
    expected = analysis.oadev(VALUES)
    for name in ("tau", "value", "lo", "hi", "n"):
        assert [p[name] for p in points] == pytest.approx(getattr(expected, name), rel=1e-9, abs=0)
    assert sum(row["count"] for row in shown("Samples a minute")) == len(VALUES)
    assert {row["time"] for row in shown("Newest sample")} == {START_NS + 599 * 10**9}
    assert [(row["type"], row["size"]) for row in shown("Steps")] == [("phase-step", 1e-9)]


def test_every_query_is_bound_to_the_time_range():
    """InfluxDB 3 Core refuses a query of over about three days, and lists the tags of only one."""
    assert [query for query in parts(DASHBOARD, "query") if "$timeFilter" not in query] == []


def test_the_panels_use_the_provisioned_source_and_do_not_overlap():
    assert {source["uid"] for source in parts(DASHBOARD, "datasource")} == {SOURCE["uid"]}
    covered = np.zeros((100, 24), int)
    for place in parts(DASHBOARD, "gridPos"):
        covered[place["y"] : place["y"] + place["h"], place["x"] : place["x"] + place["w"]] += 1
    assert covered.max() == 1
