"""The Python client, against a running service."""

import threading
import traceback
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from support.lab import CLOSED_PORT
from support.manual import examples, file_named_by
from support.project import TOP
from support.reference import slow_deviation
from support.served import START_NS, mjd_at, prepare, served
from support.servers import wait_until
from support.untidy_channel import PHASE, SEGMENTS, USED, untidy_service
from tauwatch import analysis as tw
from tauwatch.client import connect
from tauwatch.model.stability import ROLLING
from tauwatch.service.cli.config_file import read_config

TOKEN = "s3cret-t0ken"
ODD_NAME = "room #1 ?<b>"


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    with untidy_service(tmp_path_factory.mktemp("untidy")) as (service, _):
        yield service


@pytest.fixture(scope="module")
def private(tmp_path_factory):
    """A private lab with the channels of the manual's example, a computed one and a thermometer."""
    folder = tmp_path_factory.mktemp("private")
    (folder / "token").write_text(TOKEN)
    (folder / "lab.toml").write_text(f"""
        [service]
        listen = "127.0.0.1:0"
        token = {{ file = "token" }}
        private = true
        [channels]
        sim-caesium-maser = {{ archive = true, kind = "phase", tau0 = 10 }}
        sim-rubidium-maser = {{ archive = true, kind = "frequency", tau0 = 10, gate = 1 }}
        twice = {{ combine = {{ sim-caesium-maser = 2 }}, kind = "phase", tau0 = 10 }}
        late = {{ archive = true, kind = "phase", tau0 = 10 }}
        both = {{ combine = {{ sim-caesium-maser = 1, late = -1 }}, kind = "phase", tau0 = 10 }}
        "{ODD_NAME}" = {{ archive = true, kind = "auxiliary", tau0 = 10, unit = "degC" }}
    """)
    config, noise = read_config(folder / "lab.toml"), np.random.default_rng(0).normal(size=700)
    prepare(config, "sim-caesium-maser", 1e-10 * noise.cumsum())
    prepare(config, "sim-rubidium-maser", 1e-11 * noise)
    prepare(config, "late", 1e-10 * noise, start_ns=START_NS + 4 * 10**9)
    prepare(config, ODD_NAME, 21 + noise / 10)
    with served(config) as service:
        service.client.headers["Authorization"] = f"Bearer {TOKEN}"
        yield service


def assert_same_as_the_api(record, service, names):
    shown = service.get(f"channels/{record.name}/analysis", statistic=",".join(names))
    for name, points in shown["statistics"].items():
        found = getattr(tw, name)(record)
        assert found.n.tolist() == [point["n"] for point in points]
        for field in ("tau", "value", "lo", "hi"):
            expected = np.array([point[field] for point in points], float)
            np.testing.assert_allclose(getattr(found, field), expected, rtol=1e-7, err_msg=name)


def test_a_record_gives_the_dashboards_numbers(untidy):
    record = connect(untidy.url).record("cs1")
    assert_same_as_the_api(record, untidy, [*ROLLING, "adev", "totdev"])
    rolling = untidy.get("channels/cs1/stability")["statistics"]["mdev"]
    np.testing.assert_allclose(tw.mdev(record).value, [p["value"] for p in rolling], rtol=1e-9)
    value, terms = slow_deviation("oadev", USED, 16, segments=SEGMENTS)
    found = tw.oadev(record, taus=[16])
    assert (found.value[0], found.n[0]) == (pytest.approx(value, rel=1e-9, abs=0), terms)
    assert record.warnings[-2:] == ["outliers left out: 3", "excluded samples left out: 40"]


def test_the_channels_own_settings_come_with_it(tmp_path, monkeypatch):
    monkeypatch.setattr("tauwatch.service.channels.span.LARGEST_PIECE", 100)
    keys = 'remove = "quadratic"\ninterpolate = true\ngaps = "strict"\nnoise = "wfm"'
    with untidy_service(tmp_path, keys) as (service, _):
        record = connect(service.url).record("cs1")
        assert_same_as_the_api(record, service, ["oadev", "mdev"])
        lowest = service.get("channels/cs1/spectrum")["sy"][0]
    assert tw.spectrum(record).sy[0] == pytest.approx(lowest, rel=1e-6, abs=0)
    assert "isolated phase gaps filled by interpolation: 5" in record.warnings
    assert tw.fit_trend(record).drift == pytest.approx(4e-15, rel=0.1, abs=0)


def test_a_record_that_is_not_clean_has_every_value(untidy):
    record = connect(untidy.url).record("cs1", clean=False)
    np.testing.assert_equal(np.concatenate([part.values for part in record.segments]), PHASE)
    assert record.warnings[-2:] == ["outliers kept: 3", "excluded samples kept: 40"]


@pytest.mark.parametrize(
    ("span", "slots"),
    [
        ({"last": "100s"}, slice(4900, None)),
        ({"last": timedelta(seconds=20), "end": mjd_at(119)}, slice(100, 120)),
        ({"start": np.float64(mjd_at(10)), "end": "2023-11-14T22:13:50"}, slice(10, 31)),
        ({"start": datetime.fromtimestamp(START_NS / 1e9 + 4990, UTC)}, slice(4990, None)),
    ],
)
def test_spans(untidy, span, slots):
    record = connect(f"{untidy.url}/#/channel/cs1").record("cs1", **span)
    np.testing.assert_equal(record.values, PHASE[slots])
    assert record.mjd[0] == pytest.approx(mjd_at(slots.start), abs=1e-10)


@pytest.mark.parametrize(
    ("channel", "span", "message"),
    [
        ("cs2", {}, "no channel 'cs2'; there are: cs1"),
        ("cs1", {"last": "1 fortnight"}, "last: '1 fortnight' is not a duration"),
        ("cs1", {"last": "1h", "start": 60000}, "give start or last, not both"),
        ("cs1", {"start": 50000, "end": 50001}, "cs1 has no samples in this span"),
    ],
)
def test_a_bad_request_is_one_sentence(untidy, channel, span, message):
    with pytest.raises(ValueError, match=f"^{untidy.url}: .*{message}"):
        connect(untidy.url).record(channel, **span)


def test_dead_time_and_auxiliary_channels_in_a_private_lab(private):
    lab = connect(private.url, f"{TOKEN}\n")
    assert TOKEN not in repr(lab)
    assert lab.channels() == list(private.lab.config.channels)
    gated, room = lab.record("sim-rubidium-maser"), lab.record(ODD_NAME)
    assert (gated.kind, gated.tau0, gated.gate) == ("frequency", 10, 1)
    assert_same_as_the_api(gated, private, ["oadev"])
    assert (room.kind, room.unit, len(room.values)) == ("auxiliary", "degC", 700)
    assert tw.histogram(room).mean == pytest.approx(21, abs=0.02)
    for function in (tw.oadev, tw.spectrum, tw.find_outliers, tw.to_frequency):
        with pytest.raises(ValueError, match="auxiliary"):
            function(room)


def test_computed_archive_and_auxiliary_channels_export_as_their_records(private):
    lab = connect(private.url, TOKEN)
    wait_until(lambda: private.get("status")["channels"]["twice"]["stored"] > 600)
    for name in ("twice", "sim-caesium-maser", ODD_NAME):
        span = {"start": mjd_at(0), "end": mjd_at(4990)}
        route = f"/api/v1/channels/{quote(name)}/export"
        lines = private.client.get(route, params={"clean": True, **span}).text.splitlines()
        assert lab.record(name, **span).values.tolist() == np.loadtxt(lines)[:, 1].tolist()
    caesium, twice = (lab.record(name, **span).values for name in ("sim-caesium-maser", "twice"))
    assert twice.tolist() == (2 * caesium).tolist()


def test_a_result_warns_that_its_inputs_were_read_at_different_moments(private):
    wait_until(lambda: private.get("status")["channels"]["both"]["stored"] > 600)
    result = tw.oadev(connect(private.url, TOKEN).record("both"))
    assert "brought to one epoch by linear interpolation" in " ".join(result.warnings)


def test_the_manuals_notebook_runs(private, tmp_path, monkeypatch):
    blocks = examples(TOP / "docs/guides/notebooks.md", "python")
    script = "\n".join(block for block in blocks if not file_named_by(block))
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names = {}
    exec(script.replace('"http://localhost:8642"', f'"{private.url}", "{TOKEN}"'), names)
    legends = [pyplot.figure(n).axes[0].get_legend().get_texts() for n in pyplot.get_fignums()]
    pyplot.close("all")
    assert [[text.get_text() for text in legend] for legend in legends] == [
        ["sim-caesium-maser, ADEV", "sim-caesium-maser, MDEV", "sim-rubidium-maser, ADEV"],
        ["earlier", "last hour"],
    ]
    assert len(names["record"].values) == 360
    assert names["adev"].value[0] == pytest.approx(1e-11, rel=0.1, abs=0)
    assert (tmp_path / "caesium.pdf").read_bytes().startswith(b"%PDF")


def failure(call):
    """Return the message, once it is known that the whole traceback lacks the token."""
    with pytest.raises(ValueError) as caught:
        call()
    assert TOKEN not in "".join(traceback.format_exception(caught.value))
    return str(caught.value)


def test_no_failure_shows_the_token(private):
    url, closed = private.url, f"127.0.0.1:{CLOSED_PORT}"
    assert failure(lambda: connect(url)) == f"{url}: it is private: give its token"
    assert failure(lambda: connect(url, f"{TOKEN}x")) == f"{url}: it refused the token"
    assert "on one line" in failure(lambda: connect(url, f"{TOKEN}\nx"))
    assert "should be such as" in failure(lambda: connect(TOKEN, url))
    assert "no user or password" in failure(lambda: connect(f"http://me:{TOKEN}@{closed}"))
    assert "no answer: " in failure(lambda: connect(f"http://{closed}/?token={TOKEN}", TOKEN))
    assert "no such route" in failure(lambda: connect(f"{url}/api", TOKEN))
    assert "[token]" in failure(lambda: connect(url, TOKEN).record(TOKEN))
    assert "cannot use ca_file" in failure(lambda: connect(f"https://{closed}", ca_file="none.pem"))


@contextmanager
def answering(*answers):
    """Yield the URL of a server that gives each status and body in turn."""
    left = list(answers)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = left.pop(0)
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((200, b"<html>"), "does not answer as a tauwatch service"),
        ((200, b"[]"), "does not answer as a tauwatch service"),
        ((302, b""), "redirects"),
        ((502, b"<html>"), "502 Bad Gateway"),
    ],
)
def test_another_program_at_the_address_is_named(answer, message):
    with answering(answer) as url:
        assert message in failure(lambda: connect(url, TOKEN))


def test_a_busy_service_is_waited_for_and_half_an_answer_is_refused(untidy, monkeypatch):
    monkeypatch.setattr("tauwatch.client.connection._RETRY_AFTER_S", 0)
    body = untidy.client.get("/api/v1/channels/cs1/record?last=10s").content
    cuts = [0, 20, body.index(b'{"name"'), len(body) - 5]
    answers = [(200, b'{"read": true}'), (429, b""), (200, body), *((200, body[:n]) for n in cuts)]
    with answering(*answers) as url:
        lab = connect(url)
        assert lab.record("cs1").values.tolist() == PHASE[-10:].tolist()
        for _ in cuts:
            assert "cut short" in failure(lambda: lab.record("cs1"))
