"""How fast the API answers on a week of 1 Hz data, while clients poll and samples arrive.

python benchmarks/serving.py [DAYS]
"""

import http.client
import json
import os
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from support.lab import make_config
from support.served import lines_of, prepare
from support.servers import Feed, Running, wait_until
from tauwatch.analysis import oadev
from tauwatch.simulation.server import EmulatorServer

CLIENTS, POLL_EVERY_S, RUN_S, LIVE_PER_S = 20, 0.5, 20.0, 10
CHANNEL = "/api/v1/channels/cs1"
POLLED = {"status": "/api/v1/status", "stability": f"{CHANNEL}/stability"}
HEAVY = {"a week's analysis": f"{CHANNEL}/analysis", "a week's export": f"{CHANNEL}/export"}

Times = dict[str, list[float]]


def poll(
    address: str, routes: dict[str, str], every_s: float, times_s: Times, wait_s: float
) -> None:
    time.sleep(wait_s)
    end_s = time.perf_counter() + RUN_S
    with closing(http.client.HTTPConnection(address)) as client:
        while (round_s := time.perf_counter()) < end_s:
            for name, route in routes.items():
                started_s = time.perf_counter()
                client.request("GET", route)
                response = client.getresponse()
                body = response.read()
                assert response.status == 200, body
                times_s[name].append(time.perf_counter() - started_s)
            time.sleep(max(0, round_s + every_s - time.perf_counter()))


def streamed(address: str, count: int) -> list[float]:
    values: list[float] = []
    with closing(http.client.HTTPConnection(address)) as client:
        client.request("GET", f"/api/v1/stream?seconds={RUN_S + 30}")
        for line in client.getresponse():
            if line.startswith(b'data: [{"channel"'):
                values += [sample["value"] for sample in json.loads(line[6:])]
            if len(values) >= count:
                break
    return values


def trial(address: str, feed: Feed, live: np.ndarray, first: int, heavy: dict[str, str]) -> None:
    times_s: Times = defaultdict(list)
    plot = {"whole phase plot": f"{CHANNEL}/samples?start=40000&remove=offset"}
    with ThreadPoolExecutor(CLIENTS + 3) as pool:
        heard = pool.submit(streamed, address, len(live))
        asked = [(POLLED, POLL_EVERY_S, k * POLL_EVERY_S / CLIENTS) for k in range(CLIENTS)]
        asked += [(plot, 1.0, 0.0), (heavy, 1.0, 0.0)]
        clients = [pool.submit(poll, address, r, every_s, times_s, w) for r, every_s, w in asked]
        for k in range(len(live)):
            time.sleep(1 / LIVE_PER_S if k else 1)
            feed.send(lines_of(live[k : k + 1], first + k))
        for client in clients:
            client.result()
    for name, some in times_s.items():
        median, high, most = 1000 * np.percentile(some, [50, 99, 100])
        print(f"  {name:18}{len(some):6}{median:10.1f}{high:10.1f}{most:10.1f}")
    same = "all, exactly" if heard.result() == live.tolist() else "NOT ALL"
    print(f"  of {len(live)} live samples, the stream gave back {same}")


def main() -> None:
    stored, live = round(86400 * float(sys.argv[1] if sys.argv[1:] else 7)), int(RUN_S * LIVE_PER_S)
    x = np.cumsum(1e-11 * np.random.default_rng(0).normal(size=stored + 2 * live) + 1e-12)
    oadev(x[:10])  # the first use ever compiles the kernels
    channel = 'kind = "phase"\ntau0 = 1\nwindows = ["1h", "7d"]\nspec = "s"'
    spec = "[specs.s]\noadev = [[1, 1e-10], [1000, 1e-11]]"
    with tempfile.TemporaryDirectory() as name, EmulatorServer(feed := Feed()) as server:
        config = make_config(Path(name), resource=server.resource, channel=channel, rest=spec)
        prepare(config, "cs1", x[:stored])
        with Running(Path(name), "run", Path(name, "lab.toml")) as service:
            wait_until(lambda: service.get(POLLED["stability"])["samples"], 3600)
            started_s = time.perf_counter()
            wait_until(lambda: service.response(f"{CHANNEL}/samples?start=40000").is_success, 3600)
            print(f"the first plot ever took {time.perf_counter() - started_s:.2f} s")
            print(f"{stored:,} samples, {CLIENTS} clients; load average {os.getloadavg()[0]:.1f}")
            for first, title, heavy in [
                (stored, "polling", {}),
                (stored + live, "and heavy", HEAVY),
            ]:
                print(f"{title:20}{'count':>6}{'median/ms':>10}{'99 %':>10}{'most':>10}")
                address = service.address.removeprefix("http://")
                trial(address, feed, x[first : first + live], first, heavy)
            print(f"stored: {service.status()['channels']['cs1']['stored']:,} of {len(x):,}")
            service.process.terminate()
            service.process.wait()
        for path in sorted(Path(name, "data").glob("*.sqlite3")):
            print(f"{path.name} holds {path.stat().st_size / len(x):.1f} bytes for each sample")


if __name__ == "__main__":
    main()
