"""An auxiliary channel, through the API, the files, the stores, the report and the dashboard."""

import csv
import html
import json

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from support.lab import START_NS, make_config
from support.rooms import CRYSTAL, Case
from support.served import chromium, prepare, served
from support.servers import wait_until
from tauwatch.analysis import sensitivity
from tauwatch.client import connect
from tauwatch.formats import read_record
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.cli.program import app
from tauwatch.service.runtime.lab import Lab

UNIT = '=<b>$x^$</b>,"ns";\\'
CASE = Case(CRYSTAL, "cycles", per_kelvin=1e-10, delay_s=600, every=2, points=300)
PHASE_S, TEMPERATURE = CASE.records(0)


def write_lab(folder, unit=UNIT):
    (folder / "lab.toml").write_text(f"""
        service = {{ listen = "127.0.0.1:0" }}
        health = {{ disk_free_mb = 0 }}
        [channels]
        ocxo = {{ archive = true, kind = "phase", tau0 = 60, auxiliary = ["room"] }}
        room = {{ archive = true, kind = "auxiliary", tau0 = 120, unit = {json.dumps(unit)} }}
        empty = {{ archive = true, kind = "auxiliary", tau0 = "1d", limits = [-inf, 60] }}
    """)
    return folder / "lab.toml"


def command(*words):
    """Return what it prints, or raise the error that it would."""
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def lab_file(tmp_path_factory):
    config = read_config(path := write_lab(tmp_path_factory.mktemp("lab")))
    prepare(config, "ocxo", PHASE_S + 1e-6 * (np.arange(300) >= 200), breaks=[200])
    prepare(config, "room", TEMPERATURE, breaks=[50])
    return path


@pytest.fixture(scope="module")
def lab(lab_file):
    with served(read_config(lab_file)) as running:
        yield running


def test_every_route_of_a_channel_answers_or_says_why_not(lab):
    paths = lab.client.get("/openapi.json").json()["paths"]
    routes = [path for path in paths if "channels/{name}" in path and "get" in paths[path]]
    for name in ("room", "empty"):
        answers = {path: lab.client.get(path.format(name=name)) for path in routes}
        assert {answer.status_code for answer in answers.values()} == {200, 422}
        for answer in answers.values():
            assert answer.is_success or "auxiliary" in answer.text or "no samples" in answer.text
    trace = lab.get("channels/room/samples")
    assert (trace["used"]["value"], trace["unit"], trace["breaks"]) == ([*TEMPERATURE], UNIT, [])
    assert list(lab.get("curves")) == ["ocxo"]


def test_the_status_and_the_metrics_give_the_value_and_the_unit(lab):
    room = lab.get("status")["channels"]["room"]
    assert (room["value"], room["unit"], room["offset"]) == (TEMPERATURE[-1], UNIT, None)
    families = text_string_to_metric_families(lab.client.get("/metrics").text)
    (sample,) = next(f.samples for f in families if f.name == "tauwatch_channel_value")
    assert (sample.labels, sample.value) == ({"channel": "room", "unit": UNIT}, TEMPERATURE[-1])


def test_the_api_and_the_library_find_the_same_sensitivity_across_a_break(lab):
    fit = lab.get("channels/ocxo/sensitivity", to="room")
    assert abs(fit["coefficient"] - 1e-10) < 2 * fit["uncertainty"] < 3e-11
    assert abs(fit["lag"] - 600) < 2 * fit["lag_uncertainty"]
    own = sensitivity(*map(connect(lab.url).record, ["ocxo", "room"]))
    assert own.coefficient == pytest.approx(fit["coefficient"], rel=1e-6, abs=0)
    assert own.unit == fit["unit"] == UNIT
    assert lab.get("channels/ocxo/sensitivity", to="room", max_lag=0)["max_lag"] == 0


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"to": "rom"}, "did you mean 'room'?"),
        ({"to": "ocxo"}, "there is no auxiliary channel 'ocxo'"),
        ({"to": "empty"}, "empty has no samples in this span"),
        ({"to": "room", "last": "10min"}, "share too little time"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(lab, query, message):
    answer = lab.client.get("/api/v1/channels/ocxo/sensitivity", params=query)
    assert answer.status_code == 422
    assert message in answer.json()["detail"]


def test_a_report_has_the_fit_to_each_channel_that_is_asked_for(lab_file):
    words = "report", lab_file, "ocxo", "-o", "-", "--auxiliary", "room", "--auxiliary", "empty"
    page = command(*words)
    assert "<b>$x" not in page
    assert f"per {UNIT}, with a delay of" in html.unescape(page)
    assert "No fit: empty has no samples in this span" in page
    assert "--auxiliary room --auxiliary empty" in page


@pytest.mark.parametrize("format_", ["text", "csv"])
def test_an_export_imports_again_but_not_under_another_unit(lab_file, tmp_path, format_):
    (path := tmp_path / "room.txt").write_text(
        text := command("export", lab_file, "room", "--format", format_)
    )
    if format_ == "csv":
        assert next(csv.DictReader(text.splitlines()))["unit"].startswith("'=<b>")
    record = read_record(path)
    assert (record.kind, record.unit) == ("auxiliary", UNIT)
    with pytest.raises(ValueError, match="not phase or frequency"):
        command("analyze", path, "--kind", "phase")
    with pytest.raises(ValueError, match="the file's unit is"):
        command("import", write_lab(tmp_path, "degF"), "room", path)
    copy = write_lab(tmp_path)
    assert "stored 150 samples" in command("import", copy, "room", path)
    rows = [line.split() for line in command("export", copy, "room").splitlines()]
    assert [float(row[1]) for row in rows if row[0] != "#"] == [*TEMPERATURE]
    path.write_text(text + text.replace("<b>", "<i>").replace("60262.", "60263."))
    with pytest.raises(ValueError, match="unit changes here"):
        read_record(path)


def test_another_loggers_values_are_imported_as_they_are(tmp_path):
    rows = (f"2024-01-01T00:{2 * k:02}:00Z,{5000 + k},{k}" for k in range(20))
    (path := tmp_path / "log.csv").write_text("\n".join(["time,phase [ns],T [degC]", *rows, ""]))
    command("import", lab_file := write_lab(tmp_path, "ns"), "room", path, "--column", "2")
    assert command("export", lab_file, "room").splitlines()[-1].endswith(" 5019.0")
    assert read_record(path, kind="auxiliary", column=3).values[-1] == 19
    with pytest.raises(ValueError, match="a Stable32 file holds phase or frequency"):
        command("export", lab_file, "room", "--format", "stable32")


def test_influxdb_takes_it_with_its_unit_and_another_node_reads_it(site):
    channels = {"c": f'kind = "auxiliary", tau0 = 1, unit = {json.dumps(UNIT)}'}
    first = site.node("first", channels=channels)
    first.take([0, 1, 2])
    first.forward()
    second = site.node("second", site.source(), channels)
    second.read()
    assert [sample.value for sample in second.samples()] == [0, 1, 2]
    assert UNIT in site.query("SELECT unit FROM auxiliary")[0].values()


def test_each_channel_reads_its_own_field_of_another_loggers_points(site):
    site.write([f"weather T=21.5,RH=40 {START_NS - 10**9}"])
    keys = 'measurement = "weather"\nfield = "{channel}"\nnames = { room = "T" }'
    channels = dict.fromkeys(["room", "RH"], 'kind = "auxiliary", tau0 = 60')
    node = site.node("reader", site.source(keys), channels)
    node.read()
    assert [node.samples(name)[0].value for name in channels] == [21.5, 40]


def test_mqtt_gives_and_takes_it(tmp_path, journal, mosquitto):
    config = make_config(
        tmp_path,
        resource=mosquitto.url,
        instrument=f'driver = "mqtt"\ntopic = "sensor"\n{mosquitto.login}',
        channel='kind = "auxiliary"\ntau0 = 60\nunit = "degC"\nfield = "T"',
        rest=f'[mqtt]\nurl = "{mosquitto.url}"\n{mosquitto.login}',
    )
    client = mosquitto.client("tauwatch/#")
    with Lab(config, journal) as lab:
        wait_until(lambda: lab.instruments["bench"].connected)
        client.publish("sensor", '{"T": 21.5}')
        (sample,) = wait_until(lambda: client.documents("tauwatch/channels/cs1/samples"))
    assert (sample["kind"], sample["value"], sample["unit"]) == ("auxiliary", 21.5, "degC")


def test_the_dashboard_draws_it_under_the_clock_and_keeps_that_in_the_url(lab):
    def time_range(label):
        plot = page.locator(f'figure[aria-label="{label} against time"] .js-plotly-plot')
        return plot.evaluate("plot => plot.layout.xaxis.range")

    with chromium() as browser:
        page, errors = browser.new_page(), []
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"{lab.url}/#/channel/ocxo?with=")
        page.get_by_label("Auxiliary channels").select_option("room")
        assert (
            f"per {UNIT}, with a delay of" in page.locator(".sensitivity:has(strong)").inner_text()
        )
        assert page.url.endswith("?with=room")
        assert time_range("room") == time_range("Frequency")
        page.get_by_role("link", name="room").click()
        assert page.locator(".values .ytitle").text_content() == UNIT
    assert errors == []
