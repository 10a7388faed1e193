"""Whether a backlog of two channels arrives whole, bit for bit, through awkward servers.

PYTHONPATH=tests python benchmarks/backlog.py [SAMPLES]
"""

import sys
import tempfile
from pathlib import Path

from support.backlog import (
    CHANNELS,
    backlog,
    count_in_broker,
    count_in_influxd,
    forward_backlog,
    publish_backlog,
)
from support.gateways import CloudOverQuota, Influx3, Nginx
from support.influxd import Influxd
from support.nodes import Site
from support.strict_broker import StrictBroker
from tauwatch.storage.journal import Journal

SAMPLES = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
MQTT_SAMPLES = SAMPLES // 10  # each is a message, and takes over ten times as long
SERVERS = {
    "the stand-in for InfluxDB 3.7": Influx3,
    "a proxy that takes 1 MiB": Nginx,
    "a server whose queries all get 429": CloudOverQuota,
}


def report(through: str, arrived: int, sent: int, remark: str) -> bool:
    print(f"{through:36}{arrived:9,} of {sent:,} bit for bit; {remark}", flush=True)
    return arrived == sent


def through_gateway(folder: Path, name: str) -> bool:
    values = backlog(SAMPLES)
    with Influxd(folder) as influxd, Site(influxd, folder) as site:
        gateway = site.put_behind(SERVERS[name])
        forward_backlog(site.node("node", channels=CHANNELS), values)
        remark = f"{len(gateway.write_sizes)} writes, {len(gateway.queries)} queries"
        return report(name, count_in_influxd(site, values), SAMPLES, remark)


def through_broker(folder: Path, name: str) -> bool:
    values = backlog(MQTT_SAMPLES)
    with StrictBroker(receive_maximum=10) as broker, Journal(folder / "data") as journal:
        publish_backlog(folder, journal, broker.url, values)
        remark = f"at most {broker.most_in_flight} in flight"
        return report(name, count_in_broker(broker, values), MQTT_SAMPLES, remark)


def main() -> None:
    trials = dict.fromkeys(SERVERS, through_gateway) | {"a Receive Maximum of 10": through_broker}
    outcomes = []
    for name, trial in trials.items():
        with tempfile.TemporaryDirectory() as folder:
            outcomes.append(trial(Path(folder), name))
    sys.exit(0 if all(outcomes) else 1)


if __name__ == "__main__":
    main()
