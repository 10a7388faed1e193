import gc

import pytest
from hypothesis import settings

from support.gateways import Gateway
from support.influxd import Influxd
from support.lab import ManualClock
from support.mosquitto import Mosquitto
from support.nodes import Site
from support.rig import Rig
from support.servers import Feed, Receiver
from tauwatch.simulation.server import EmulatorServer
from tauwatch.storage.journal import Journal

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # as the command does
_approx = pytest.approx


def approx_without_floor(expected, rel=None, abs=None, nan_ok=False):
    """Compare as `pytest.approx` does, but without its default absolute tolerance of 1e-12.

    That is larger than most deviations, so any two of them would be equal.
    """
    if abs is None:
        rel, abs = 1e-6 if rel is None else rel, 0
    return _approx(expected, rel, abs, nan_ok)


pytest.approx = approx_without_floor


@pytest.fixture
def influxd(tmp_path_factory):
    with Influxd(tmp_path_factory.mktemp("influxd")) as server:
        yield server


@pytest.fixture
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as server:
        yield server


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path / "data") as opened:
        yield opened


@pytest.fixture
def clock():
    return ManualClock()


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server


@pytest.fixture
def feed():
    instrument = Feed()
    with EmulatorServer(instrument) as server:
        instrument.resource, instrument.hang_up = server.resource, server.hang_up
        yield instrument


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as opened:
        yield opened


@pytest.fixture(scope="session")
def shared_influxd(tmp_path_factory):
    with Influxd(tmp_path_factory.mktemp("influxd")) as influxd:
        yield influxd


@pytest.fixture
def site(shared_influxd, tmp_path):
    with Site(shared_influxd, tmp_path) as opened:
        yield opened


@pytest.fixture
def gateway(shared_influxd):
    with Gateway(shared_influxd) as opened:
        yield opened
