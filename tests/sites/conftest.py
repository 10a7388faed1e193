import pytest

from support.influxd import Influxd
from support.nodes import Gateway, Site


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with Influxd(tmp_path_factory.mktemp("influxd")) as influxd:
        yield influxd


@pytest.fixture
def site(server, tmp_path):
    with Site(server, tmp_path) as opened:
        yield opened


@pytest.fixture
def gateway(server):
    with Gateway(server) as opened:
        yield opened
