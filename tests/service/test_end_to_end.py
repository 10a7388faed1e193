"""The commands as processes, with real sockets and a real influxd."""

import gzip
import json
import signal
import socket
from functools import partial

import numpy as np
import pytest

from support.lab import write_config
from support.reference import assert_matches_stable32, shared
from support.servers import Running, free_port, tagged_lines, tauwatch, wait_until

KEEP_ALL = 'kind = "phase"\ntau0 = 1.0\nwindows = ["1h", "7d"]\noutliers = "keep"'


def forwarded(service, influxd):
    wait_until(lambda: service.status()["influxdb"]["pending"] == 0)
    return np.array([row["value"] for row in influxd.query("SELECT value FROM phase", "clocks")])


def test_the_gps_record_streamed_over_a_socket(tmp_path, feed, influxd):
    path = shared("stable32/gps-1pps/phase.txt.gz")
    texts = [
        line for line in gzip.decompress(path.read_bytes()).decode().split("\n") if line[:1] == "+"
    ]
    config = write_config(tmp_path, feed.resource, channel=KEEP_ALL, rest=influxd.config(tmp_path))
    with Running(tmp_path, "run", config) as service:
        feed.send(tagged_lines(text.strip() for text in texts))
        document = service.stability_with("cs1", 241218)
        assert_matches_stable32(document["statistics"], "gps-1pps")
        assert forwarded(service, influxd).tobytes() == np.loadtxt(path).tobytes()

        query = (
            "SELECT last(value) FROM stability WHERE \"window\"='7d' AND statistic='mdev' AND m='4'"
        )
        expected = document["statistics"]["mdev"][2]["value"]
        wait_until(lambda: [row["last"] for row in influxd.query(query, "clocks")] == [expected])
        exported = np.loadtxt(tauwatch("export", config, "cs1").stdout.splitlines())
    assert exported[:, 1].tobytes() == np.loadtxt(path).tobytes()
    assert exported[[0, -1], 0].tolist() == [document["start_mjd"], document["end_mjd"]]


def test_the_noise_floor_replayed_by_the_53230a_emulator(tmp_path, influxd):
    path = shared("stable32/tic-noise-floor/phase.txt.gz")
    with Running(tmp_path, "emulate", "keysight-53230a", "--port", 0, "--replay", path) as counter:
        driver = 'driver = "keysight-53230a"'
        config = write_config(tmp_path, counter.address, driver, KEEP_ALL, influxd.config(tmp_path))
        with Running(tmp_path, "run", config) as service:
            assert_matches_stable32(
                service.stability_with("cs1", 55688)["statistics"], "tic-noise-floor"
            )
            assert forwarded(service, influxd).tobytes() == np.loadtxt(path).tobytes()
            assert "53230A" in service.status()["instruments"]["bench"]["identity"]


def test_killing_influxd_and_then_the_service_loses_and_repeats_nothing(tmp_path, feed, influxd):
    x = 1e-11 * np.random.default_rng(0).normal(size=60000).cumsum()
    x[[5000, 40000]] += 1e-6
    config = write_config(tmp_path, feed.resource, rest=influxd.config(tmp_path))
    with Running(tmp_path, "run", config) as service:
        feed.send(tagged_lines(x[:20000]))
        wait_until(lambda: service.status()["influxdb"]["state"] == "ok")
        influxd.kill()
        feed.send(tagged_lines(x[20000:], first=20000))
        wait_until(lambda: service.status()["influxdb"]["state"] == "fault")
        wait_until(lambda: service.status()["channels"]["cs1"]["stored"] > 20000)
        reported = service.status()["channels"]["cs1"]["stored"]
        assert service.get("/healthz")["status"] == "ok"
    influxd.start()
    with Running(tmp_path, "run", config) as service:
        stored = service.status()["channels"]["cs1"]["stored"]
        assert stored >= reported
        assert forwarded(service, influxd).tobytes() == x[:stored].tobytes()

        feed.send(tagged_lines(x))  # a logger that starts over
        rolling = service.stability_with("cs1", 60000)
        assert forwarded(service, influxd).tobytes() == x.tobytes()
    (tmp_path / "export").write_text(tauwatch("export", config, "cs1").stdout)
    batch = json.loads(
        tauwatch(
            "analyze", tmp_path / "export", "--outliers=exclude", "--gaps=partial", "--json"
        ).stdout
    )
    assert batch["excluded"] == 2
    for key in ("offset_uncertainty", "drift_uncertainty_per_day"):  # they come from the sums
        assert rolling.pop(key) == pytest.approx(batch.pop(key), rel=1e-9, abs=0)
    assert rolling | {"window": None, "age": None, "statistics": None} == batch | {
        "statistics": None
    }
    for name, points in batch["statistics"].items():
        values = [point["value"] for point in rolling["statistics"][name]]
        assert values == pytest.approx([point["value"] for point in points], rel=1e-9, abs=0)


def test_a_degrading_clock_gives_one_webhook_while_another_instrument_is_dead(
    tmp_path, feed, receiver
):
    x = (
        np.repeat([1 / 3, 5, 1 / 3], 8000) * 1e-11 * np.random.default_rng(1).normal(size=24000)
    ).cumsum()
    config = write_config(
        tmp_path,
        feed.resource,
        channel='kind = "phase"\ntau0 = 1\nwindows = ["1h"]\nspec = "s"',
        rest=f"""
            [instruments.dead]
            driver = "keysight-53230a"
            resource = "TCPIP::127.0.0.1::{free_port()}::SOCKET"
            [channels.other]
            instrument = "dead"
            kind = "phase"
            tau0 = 60
            [specs.s]
            oadev = [[1, 1e-11], [100, 1e-12]]
            [[hooks]]
            type = "webhook"
            url = "{receiver.url}"
        """,
    )

    def delivered_after(start):
        feed.send("garbage\n" + tagged_lines(x[start : start + 8000], start))
        end_mjd = pytest.approx(60000 + (start + 7999) / 86400, abs=1e-7)
        wait_until(lambda: service.get("/api/v1/channels/cs1/stability")["end_mjd"] == end_mjd)
        return [alert["state"] for alert in receiver.alerts if alert["rule"] == "spec"]

    def firing_without_present_values():
        alerts = service.get("/api/v1/alerts?state=firing")
        for alert in alerts:
            del alert["present_value"]
        return alerts

    with Running(tmp_path, "run", config) as service:
        assert delivered_after(0) == []
        delivered_after(8000)
        wait_until(lambda: receiver.alerts == firing_without_present_values() != [])
        status = service.status()
        assert (status["channels"]["cs1"]["state"], status["channels"]["cs1"]["rejected"]) == (
            "out-of-spec",
            2,
        )
        assert status["instruments"]["dead"]["state"] == "fault"
        delivered_after(16000)
        wait_until(lambda: receiver.alerts[-1]["state"] == "resolved")
        fired, resolved = receiver.alerts
        assert fired["id"] == resolved["id"]
        assert "rejected the reading 'garbage'" in service.output
        assert "s3cret" not in service.output + json.dumps(status)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_it_stops_cleanly_while_its_peers_hang(tmp_path, feed, stop):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        influx = f'[influxdb]\nurl = "http://127.0.0.1:{mute.getsockname()[1]}"\ndatabase = "d"'
        with Running(
            tmp_path, "run", write_config(tmp_path, feed.resource, rest=influx)
        ) as service:
            feed.send(tagged_lines([1, 2, 3]))
            service.stability_with("cs1", 3)
            service.process.send_signal(stop)
            assert service.process.wait(5) == 0


def test_refusals_and_routes_before_any_sample(tmp_path, feed):
    config = write_config(tmp_path, feed.resource)
    with Running(tmp_path, "run", config) as service:
        listen = service.address.removeprefix("http://")
        second = tauwatch("run", config)
        assert (second.returncode, second.stderr) == (
            1,
            f"another tauwatch is running on {tmp_path}/data\n",
        )
        (tmp_path / "other").mkdir()
        third = tauwatch("run", write_config(tmp_path / "other", listen=listen))
        assert (third.returncode, third.stderr) == (
            1,
            f"cannot listen on {listen}: Address already in use\n",
        )

        empty = service.get("/api/v1/channels/cs1/stability?window=60min")
        assert (empty["window"], empty["samples"], empty["statistics"]["tdev"]) == ("1h", 0, [])
        for route, cure in [
            ("cs2/stability", "there are: cs1"),
            ("cs1/stability?window=x", "1h, 1d"),
        ]:
            response = service.response(f"/api/v1/channels/{route}")
            assert response.status_code == 404
            assert cure in response.json()["detail"]
        assert {"Status", "Stability", "Alert", "Health"} <= set(
            service.get("/openapi.json")["components"]["schemas"]
        )


def test_the_demo_shows_curves_and_then_one_spec_alert(tmp_path):
    with Running(tmp_path, "demo", "--listen", "127.0.0.1:0", "--data-dir", tmp_path) as demo:
        wait_until(lambda: "The rubidium fails" in demo.output)
        assert "SIMULATED" in demo.output
        assert demo.status()["simulated"]
        channels = demo.status()["channels"]
        assert len(channels) == 9

        def curves_of(name):
            found = demo.get(f"/api/v1/channels/{name}/stability")["statistics"]
            return min(len(found[key]) for key in ("oadev", "mdev", "tdev")) >= 9 and found

        for name in channels.keys() - {"sim-room"}:
            statistics = wait_until(partial(curves_of, name))
            assert (statistics["oadev"][0]["bias"] > 1.05) == (name == "sim-ocxo")
        alerts = wait_until(lambda: [a for a in demo.get("/api/v1/alerts") if a["rule"] == "spec"])
        assert [alert["channel"] for alert in alerts] == ["sim-rubidium-maser"]
        scanned = channels["sim-rubidium2-maser"]["stored"]
        wait_until(lambda: demo.status()["channels"]["sim-rubidium2-maser"]["stored"] > scanned)


def test_a_reduced_result_says_how_in_the_api_and_after_export(tmp_path, feed):
    channel = 'kind = "phase"\ntau0 = 4\nreduce = { spacing = 1, by = "average" }'
    config = write_config(tmp_path, feed.resource, channel=channel)
    with Running(tmp_path, "run", config) as service:
        feed.send(tagged_lines(k % 7 * 1e-9 for k in range(400)))
        rolling = service.stability_with("cs1", 100)
    (tmp_path / "export").write_text(tauwatch("export", config, "cs1").stdout)
    batch = json.loads(tauwatch("analyze", tmp_path / "export", "--json").stdout)
    for document in (rolling, batch):
        assert (document["reduction"], document["tau0"]) == ("average", 4)
        assert "a mean of faster readings" in document["warnings"][0]


def test_a_fault_and_a_caveat_reach_the_api(tmp_path):
    channel = 'kind = "frequency"\ntau0 = 2\ngate = 1\nnominal = 10e6'
    with Running(tmp_path, "emulate", "srs-sr620", "--port", 0) as counter:
        config = write_config(tmp_path, counter.address, 'driver = "hp-53131a"', channel)
        with Running(tmp_path, "run", config) as service:
            wait_until(lambda: service.status()["instruments"]["bench"]["state"] == "fault")
            assert "expected 53131A" in service.status()["instruments"]["bench"]["error"]
            warnings = service.get("/api/v1/channels/cs1/stability")["warnings"]
            assert "understate ADEV" in warnings[0]
