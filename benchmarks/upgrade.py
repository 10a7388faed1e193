"""The last release is killed with an untidy journal, and the present code takes over from it.

The journal has a gap, a break, an outlier, a note, an exclusion, a silence, an open alert, and
samples that neither InfluxDB nor the broker has received.
"""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from support.influxd import Influxd
from support.lab import write_config
from support.mosquitto import Mosquitto
from support.release import release_environment
from support.servers import Feed, Running, tagged_lines, tauwatch, wait_until
from tauwatch.simulation.server import EmulatorServer

CHANNEL = 'kind = "phase"\ntau0 = 1\nspec = "tight"'
ANNOTATIONS = {
    "notes": {"text": "new cable"},
    "exclusions": {"channel": "cs1", "start": 60000.01, "end": 60000.011, "text": "door open"},
    "silences": {"channel": "cs1", "duration": "1h", "text": "known"},
}


def annotate(service: Running) -> None:
    headers = {"Authorization": f"Bearer {service.get('/api/v1/access')['token']}"}
    for route, body in ANNOTATIONS.items():
        url = f"{service.address}/api/v1/{route}"
        httpx.post(url, json=body, headers=headers, trust_env=False).raise_for_status()


def wait_for(service: Running, count: int) -> None:
    wait_until(lambda: service.get("/api/v1/channels/cs1/stability")["excluded"] > 1)
    service.stability_with("cs1", count)


def as_served(service: Running) -> dict[str, Any]:
    """Return the annotations, the open spec alert, and the results to 11 digits."""
    found = {route: service.get(f"/api/v1/{route}") for route in ANNOTATIONS}
    for exclusion in found["exclusions"]:
        exclusion.setdefault("join", None)  # a field that the release lacks
    firing = service.get("/api/v1/alerts?state=firing")
    found["alert"] = [alert["id"] for alert in firing if alert["rule"] == "spec"]
    results = service.get("/api/v1/channels/cs1/stability")
    found |= {key: results[key] for key in ("samples", "missing", "segments", "outliers")}
    for name, points in results["statistics"].items():
        found[name] = [(point["n"], f"{point['value']:.10e}") for point in points]
    assert all(found.values()), found
    return found


def exports(config: Path, env: dict[str, str] | None = None) -> list[str]:
    runs = [tauwatch("export", config, "cs1", "--format", f, env=env) for f in ("text", "csv")]
    assert all(run.returncode == 0 and not run.stderr for run in runs), runs[0].stderr
    return [run.stdout for run in runs]


def main(folder: Path, stack: ExitStack) -> None:
    phase_s = 1e-10 * np.random.default_rng(0).normal(size=9000)
    phase_s[500], phase_s[600] = 1e-6, -0.0
    lines = tagged_lines(phase_s.tolist()).splitlines(keepends=True)
    for name in ("influxd", "broker"):
        (folder / name).mkdir()
    influxd = stack.enter_context(Influxd(folder / "influxd"))
    broker = stack.enter_context(Mosquitto(folder / "broker"))
    listener, feed = broker.client(topic := "tauwatch/channels/cs1/samples"), Feed()
    rest = f"""[specs.tight]\noadev = [[1, 1e-11], [100, 1e-13]]
        {influxd.config(folder)}\n[mqtt]\nurl = "{broker.url}"\n{broker.login}"""
    resource = stack.enter_context(EmulatorServer(feed)).resource
    config = write_config(folder, resource, channel=CHANNEL, rest=rest)
    release = release_environment()

    with Running(folder, "run", config, env=release) as service:
        annotate(service)
        feed.send("".join([*lines[:2000], *lines[2100:3000]]))
        wait_until(lambda: len(listener.payloads(topic)) == 2900)
        influxd.kill()
        broker.stop()
        feed.send("".join([*lines[3000:5000], "# segment\n", *lines[5000:8000]]))
        wait_for(service, 7900)
        served, status = as_served(service), service.status()
        assert min(status["influxdb"]["pending"], status["mqtt"]["pending"]) >= 5000
    assert (folder / "data/journal.sqlite3-wal").stat().st_size > 0
    before = exports(config, release)
    assert exports(config) == before, "the export differs before the upgrade"
    assert tauwatch("report", config, "cs1", "-o", folder / "report.html").returncode == 0

    influxd.start()
    broker.start()
    with Running(folder, "run", config) as service:
        wait_until(lambda: "upgrade is complete" in service.output)
        wait_for(service, 7900)
        assert as_served(service) == served
        assert exports(config) == before, "the export differs after the upgrade"
        feed.send("".join(lines[8000:]))
        wait_for(service, 8900)
        wait_until(lambda: not any(service.status()[s]["pending"] for s in ("influxdb", "mqtt")))
        assert tauwatch("verify", config, "--dry-run").returncode == 0
    wanted = [value.hex() for value in np.delete(phase_s, np.s_[2000:2100]).tolist()]
    rows = influxd.query("SELECT value FROM phase", "clocks")
    assert [float(row["value"]).hex() for row in rows] == wanted
    wait_until(lambda: listener.documents(topic)[-1]["seq"] == len(wanted))
    published = sorted({(m["seq"], m["value"].hex()) for m in listener.documents(topic)})
    assert published == list(enumerate(wanted, 1))
    print(f"all {len(wanted)} samples are in the journal, in InfluxDB and at the broker")
    print("the exports, the results, the annotations and the open alert are unchanged")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as servers:
        main(Path(scratch), servers)
