"""The routes, on a real server with a stored record."""

import json
from contextlib import ExitStack

import numpy as np
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from prometheus_client.parser import text_string_to_metric_families
from schemathesis.checks import not_a_server_error

from support.lab import make_config
from support.served import START_NS, lines_of, mjd_at, prepare, served
from support.servers import Feed, wait_until
from tauwatch import analysis
from tauwatch.service.api import span_results
from tauwatch.service.api.routes import downloads
from tauwatch.simulation.server import EmulatorServer

X = 1e-11 * np.random.default_rng(0).normal(size=6000).cumsum()
X += 2e-11 * np.sin(2 * np.pi * np.arange(6000) / 8)
X[5000:] += 5e-9
ODD = 'a "b" <i>&%?#'
CHANNEL = 'kind = "phase"\ntau0 = 1\nwindows = ["10min", "1d"]\nspec = "s"'
REST = f"""
    [specs.s]
    oadev = [[1, 1e-9], [10, 1e-9]]
    [instruments.other]
    driver = "text"
    resource = "RESOURCE"
    [channels.'{ODD}']
    instrument = "other"
    kind = "frequency"
    tau0 = 2
    gate = 1
"""


def running(stack, folder):
    first, second = (stack.enter_context(EmulatorServer(Feed())) for _ in range(2))
    rest = REST.replace("RESOURCE", second.resource)
    config = make_config(folder, resource=first.resource, channel=CHANNEL, rest=rest)
    prepare(config, "cs1", X)
    return stack.enter_context(served(config))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with ExitStack() as stack:
        yield running(stack, tmp_path_factory.mktemp("api"))


def values(document, statistic="oadev"):
    return [point["value"] for point in document["statistics"][statistic]]


def test_any_statistic_of_a_span_is_that_of_the_library(service):
    span = {"start": mjd_at(1000), "end": "2023-11-14T23:03:19Z"}  # slot 2999
    found = service.get("channels/cs1/analysis", statistic="totdev,mtie", taus="1,10,100", **span)
    assert (found["samples"], found["start_mjd"]) == (2000, mjd_at(1000))
    for name in ("totdev", "mtie"):
        expected = getattr(analysis, name)(X[1000:3000], taus=[1, 10, 100]).value
        assert values(found, name) == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_last_ten_minutes_are_the_rolling_window(service):
    batch = service.get("channels/cs1/analysis", last="10min")
    rolling = service.get("channels/cs1/stability", window="10min")
    assert batch["samples"] == 600
    assert values(batch) == pytest.approx(values(rolling), rel=1e-9, abs=0)
    assert service.get("curves", window="shortest")["cs1"]["value"] == values(rolling)


def test_a_span_too_long_says_how_to_ask_for_less(service, monkeypatch):
    monkeypatch.setattr(span_results, "MOST_SLOTS", 1000)
    for route in ("analysis", "spectrum", "history"):
        refusal = service.client.get(f"/api/v1/channels/cs1/{route}")
        assert (refusal.status_code, "every=6" in refusal.text) == (422, True)
    monkeypatch.setattr(downloads, "_REPORT_SLOTS", 1000)
    assert service.client.get("/api/v1/channels/cs1/report").status_code == 422
    picked = service.get("channels/cs1/analysis", every=6)
    assert (picked["tau0"], picked["reduction"]) == (6, "pick")
    assert "one sample in 6" in picked["warnings"][0]
    assert values(picked) == pytest.approx(analysis.oadev(X[::6], 6).value, rel=1e-9, abs=0)


def test_the_spectrum_has_white_fm_at_its_level_and_the_spur(service):
    bands = service.get("channels/cs1/spectrum", end=mjd_at(4999))
    assert np.median(bands["sy"]) == pytest.approx(2e-22, rel=0.15, abs=0)
    (spur,) = bands["spurs"]
    assert (spur["frequency"], spur["time_rms"]) == pytest.approx(
        (1 / 8, 2e-11 / np.sqrt(2)), rel=0.05, abs=0
    )


def test_the_history_ends_with_the_window_that_has_the_newest_sample(service):
    history = service.get("channels/cs1/history", window="1000s", taus="1,10")
    assert history["mjd"][-1] == pytest.approx(mjd_at(5499), abs=1e-9, rel=0)
    expected = analysis.oadev(X[4999:], taus=[1, 10]).value
    assert [row[-1] for row in history["value"]] == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_step_is_an_event(service):
    (step,) = service.get("events", channel="cs1")
    assert (step["type"], step["mjd"]) == ("phase-step", mjd_at(5000))
    assert step["size"] == pytest.approx(5e-9, rel=0.02, abs=0)
    assert service.get("events", end=mjd_at(4999)) == []


def test_downloads(service):
    route, span = "/api/v1/channels/cs1", {"start": mjd_at(10), "end": mjd_at(1009)}
    for name, skip, column in [("text", 0, 1), ("stable32", 10, 1), ("csv", 1, 2)]:
        response = service.client.get(f"{route}/export", params=span | {"format": name})
        assert (
            "attachment; filename*=UTF-8''cs1-60262.926." in response.headers["content-disposition"]
        )
        lines = response.text.replace(",", " ").splitlines()
        assert np.loadtxt(lines, skiprows=skip, usecols=column).tolist() == X[10:1010].tolist()
    assert "Made by tauwatch" in service.client.get(f"{route}/report", params=span).text


@pytest.mark.parametrize(
    ("route", "status", "words"),
    [
        ("channels/cs1/samples?start=yesterday", 422, "start: should be an MJD"),
        ("channels/cs1/samples?start=60001&end=60000", 422, "end is before start"),
        ("channels/cs1/samples?start=60000&last=1h", 422, "give start or last"),
        ("channels/cs1/samples?strat=60000", 422, "strat: there is no such parameter"),
        ("channels/cs1/samples?columns=1e9", 422, "columns: "),
        ("channels/cs1/analysis?statistic=allan", 422, "statistic: unknown statistic 'allan'"),
        ("channels/cs1/analysis?taus=1.5", 422, "taus: tau 1.5 s is not a whole multiple"),
        ("channels/cs1/analysis?taus=nan", 422, "taus: should be octave"),
        ("channels/cs1/analysis?taus=all", 422, "taus: that makes"),
        ("channels/cs1/analysis?statistic=mtotdev&taus=all&last=5900", 422, "MTOTDEV would take"),
        ("channels/cs1/analysis?confidence=nan", 422, "confidence: "),
        ("channels/cs1/history?window=4s", 422, "window: over this span"),
        ("channels/cs2/spectrum", 404, "there are: cs1"),
        ("clocks?window=2d", 404, "the lab has: 10min, 1d"),
        ("notes?channel=cs2", 404, "no channel 'cs2'"),
    ],
)
def test_a_bad_parameter_is_named(service, route, status, words):
    response = service.client.get(f"/api/v1/{route}")
    assert (response.status_code, words in response.json()["detail"]) == (status, True), (
        response.text
    )


def test_an_exclusion_changes_the_results_and_no_sample_until_it_is_undone(service):
    def adev():
        return values(service.get("channels/cs1/stability"))[:1]

    before, exported = adev(), service.client.get("/api/v1/channels/cs1/export").text
    span = {"channel": "cs1", "start": mjd_at(4990), "end": mjd_at(5010)}
    assert "text: " in service.change("POST", "exclusions", **span, text=" ").json()["detail"]
    exclusion = service.change("POST", "exclusions", **span, text="<b>cable</b>").json()
    assert service.get("exclusions", channel="cs1") == [exclusion]
    terms = np.r_[np.diff(X[:4990], 2), np.diff(X[5011:], 2)]
    expected = pytest.approx([np.sqrt(np.mean(terms**2) / 2)], rel=1e-9, abs=0)
    assert values(service.get("channels/cs1/analysis"))[:1] == expected
    wait_until(lambda: adev() == expected)
    assert service.client.get("/api/v1/channels/cs1/export").text == exported
    assert service.change("DELETE", f"notes/{exclusion['id']}").status_code == 404
    assert service.change("DELETE", f"exclusions/{exclusion['id']}").status_code == 200
    wait_until(lambda: adev() == before)


def test_a_silence_covers_its_alert_until_it_is_ended(service):
    service.lab.alert_log.fire("drift", "cs1", "it drifts")
    alert = service.lab.alert_log.firing("drift", "cs1")
    asked = {"channel": "cs1", "rule": "drift", "text": "maintenance"}
    assert "end or duration" in service.change("POST", "silences", **asked).text
    silence = service.change("POST", "silences", **asked, duration="6h").json()
    assert silence["end_mjd"] - silence["start_mjd"] == pytest.approx(0.25)
    assert service.get("alerts/silenced") == [alert.id]
    service.change("DELETE", f"silences/{silence['id']}")
    assert service.get("alerts/silenced") == []


def test_a_resolved_alert_still_says_what_was_wrong(service):
    service.lab.alert_log.fire("offset", ODD, "it is off")
    service.lab.alert_log.resolve("offset", ODD, "it is back")
    found = service.get("episodes", channel=ODD, start="1h ago")
    said = [(e["cause"], e["alert"]["summary"]) for e in found if e["alert"]["rule"] == "offset"]
    assert said == [("it is off", "it is back")]
    assert service.get("episodes", end="1h ago") == []


def test_metrics_keep_names_as_text_and_leave_out_what_is_unknown(service):
    families = text_string_to_metric_families(service.client.get("/metrics").text)
    found = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert found["tauwatch_channel_samples_stored", "cs1"] == 6000
    assert found["tauwatch_channel_samples_stored", ODD] == 0
    assert ("tauwatch_channel_frequency_offset", ODD) not in found
    assert found["tauwatch_store_up", "journal"] == 1


def test_full_lanes_refuse_and_leave_the_status_alone(service):
    with ExitStack() as held:
        for _ in range(64):
            held.enter_context(service.client.stream("GET", "/api/v1/stream"))
        refusal = service.client.get("/api/v1/stream")
        assert (refusal.status_code, refusal.headers["retry-after"]) == (429, "2")
        assert service.get("status")["channels"]["cs1"]["stored"] == 6000
    wait_until(lambda: service.client.get("/api/v1/stream?seconds=0").status_code == 200)


def test_a_reader_of_the_stream_that_comes_back_misses_no_sample(tmp_path, feed):
    def listen(until, **headers):
        samples, events = [], set()
        with live.client.stream("GET", "/api/v1/stream", headers=headers) as response:
            feed.send(lines_of(X[:100]) * (not headers))
            lines = response.iter_lines()
            while not samples or samples[-1]["slot"] < until:
                event, id_, data, _ = (next(lines).partition(": ")[2] for _ in range(4))
                events.add(event)
                samples += json.loads(data) if event == "samples" else []
            lines.close()
        assert events == {"status", "alerts", "samples"}
        return samples, id_

    with served(make_config(tmp_path, resource=feed.resource)) as live:
        first, last_id = listen(99)
        feed.send(lines_of(X[100:2500], 100))
        wait_until(lambda: live.get("status")["channels"]["cs1"]["stored"] == 2500)
        second, _ = listen(2499, **{"Last-Event-ID": last_id})
        wait_until(lambda: "tauwatch_deviation{" in live.client.get("/metrics").text)
    assert [sample["value"] for sample in first + second] == X[:2500].tolist()


def test_samples_of_an_earlier_measurement_are_reached_but_never_mixed_in(tmp_path, feed):
    prepare(make_config(tmp_path, resource=feed.resource), "cs1", X[:500])
    config = make_config(tmp_path, resource=feed.resource, channel='kind = "phase"\ntau0 = 2')
    prepare(config, "cs1", X[:300], start_ns=START_NS + 1000 * 10**9)
    with served(config) as changed:
        both = changed.get("channels/cs1/analysis")
        earlier = changed.get("channels/cs1/analysis", end=mjd_at(900))
    assert [(one["tau0"], one["samples"]) for one in (both, earlier)] == [(2, 300), (1, 500)]
    assert "changed at MJD 60262.93750" in both["warnings"][0]


def test_spans_of_very_few_samples_are_answered(service):
    asked = [("samples", {"remove": "drift", "quantity": q}) for q in ("phase", "frequency")]
    asked += [
        ("analysis", {"statistic": "oadev,mdev,ohdev", "every": 2}),
        ("spectrum", {}),
        ("history", {}),
    ]
    for count in (0, 1, 2, 3, 20, 40):
        span = {"start": mjd_at(99.5), "end": mjd_at(99.6 + count)}
        found = [service.get(f"channels/cs1/{route}", **span, **query) for route, query in asked]
        assert [one["samples"] for one in found[:3]] == [count, count, (count + 1) // 2]
        assert (found[0]["drift_per_day"] is not None) == (count > 2)


def test_generated_requests_get_no_server_error(tmp_path):
    with ExitStack() as stack:
        service = running(stack, tmp_path)
        schema = schemathesis.openapi.from_dict(service.client.get("/openapi.json").json())
        token = {"Authorization": f"Bearer {service.get('access')['token']}"}
        answered = set()
        for operation in (result.ok() for result in schema.get_all_operations()):
            modes = [operation.as_strategy(generation_mode=m) for m in schemathesis.GenerationMode]

            @settings(max_examples=12, suppress_health_check=HealthCheck, phases=[Phase.generate])
            @given(modes[0] | modes[1])
            def ask(case):
                if "name" in (case.path_parameters or {}):
                    case.path_parameters["name"] = "cs1"
                if case.path.endswith("/stream"):
                    case.query = {**(case.query or {}), "seconds": 0}
                if case.path.endswith("/report"):  # each takes a second to draw
                    case.query = {**(case.query or {}), "end": "40000"}
                response = case.call(base_url=service.url, headers=token)
                case.validate_response(response, checks=[not_a_server_error])
                answered.add(case.operation.label)

            ask()
    assert len(answered) > 25
