"""The limits that a broker states."""

from contextlib import closing

import pytest

from support.backlog import backlog, count_in_broker, publish_backlog
from support.lab import append, make_config
from support.mosquitto import Mosquitto
from support.servers import wait_until
from support.strict_broker import StrictBroker
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.drivers.sources.mqtt import MqttSource
from tauwatch.integrations.mqtt.broker import Broker, Connection, Outgoing
from tauwatch.integrations.mqtt.limits import Limits
from tauwatch.integrations.mqtt.publisher import Publisher, try_broker
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement
from tauwatch.storage.series import Series

SAMPLES = "tauwatch/channels/cs1/samples"


def settings(folder, url, login=""):
    return make_config(folder, rest=f'[mqtt]\nurl = "{url}"\n{login}').mqtt


def take(journal, values):
    append(Series.current(journal, "cs1", Measurement("phase", 1.0)), values)


@pytest.mark.parametrize("most", [1, 10])
def test_every_sample_is_published_within_the_receive_maximum(tmp_path, journal, most):
    values = backlog(400)
    with StrictBroker(most) as broker:
        publish_backlog(tmp_path, journal, broker.url, values)
    assert (count_in_broker(broker, values), broker.most_in_flight) == (400, most)


def test_a_broker_that_hangs_up_is_quoted(tmp_path, journal):
    with StrictBroker(10) as broker:
        broker.receive_maximum = 0  # less than it states
        with pytest.raises(TauwatchError, match=r"lost the connection .*Receive maximum exceeded"):
            publish_backlog(tmp_path, journal, broker.url, backlog(10))


def test_it_pings_as_often_as_the_broker_asks(tmp_path):
    with (
        StrictBroker(10, keep_alive_s=1) as broker,
        Connection(Broker(settings(tmp_path, broker.url))) as connection,
    ):
        wait_until(lambda: connection.receive(0.1) or broker.pings, seconds=15)  # its own is 30 s
    assert broker.pings


@pytest.mark.parametrize(
    ("limits", "caveats"),
    [
        ("max_qos 0", ["only QoS 0"]),
        ("retain_available false", ["retains nothing"]),
        ("max_qos 0\nretain_available false", ["only QoS 0", "retains nothing"]),
    ],
)
def test_a_broker_without_qos_1_or_retained_messages_gets_everything(
    tmp_path, journal, limits, caveats
):
    with Mosquitto(tmp_path, limits=limits) as server:
        mqtt, watcher = settings(tmp_path, server.url, server.login), server.client("#")
        with closing(Publisher(journal, mqtt, lambda: {("status",): dict})) as publisher:
            take(journal, range(250))
            while publisher.pending_samples:
                publisher.step()
        wait_until(lambda: watcher.payloads("tauwatch/state") == [b"online", b"offline"])
        assert [sample["value"] for sample in watcher.documents(SAMPLES)] == list(range(250))
        assert watcher.documents("tauwatch/status")
        for expected, found in zip(caveats, try_broker(mqtt)[1], strict=True):
            assert expected in found


def test_the_driver_reads_at_qos_0_and_says_that_nothing_is_kept(tmp_path, clock, caplog):
    with Mosquitto(tmp_path, limits="max_qos 0") as server:
        keys = f'driver = "mqtt"\ntopic = "t"\ncolumns = ["mjd", "value"]\n{server.login}'
        config = make_config(tmp_path, resource=server.url, instrument=keys)
        source = MqttSource(config.instruments["bench"], [*config.channels.values()], clock)
        with closing(source):
            source.open(0.05, None)
            with Connection(Broker(settings(tmp_path, server.url, server.login))) as sender:
                sender.publish([Outgoing("t", b"60000 7")])
            assert [reading.value for reading in wait_until(source.poll)] == [7]
    assert "offers only QoS 0" in caplog.text


def test_what_is_too_large_holds_up_no_sample(tmp_path, journal, caplog):
    documents = {("status",): lambda: {"text": "x" * 600}}
    with Mosquitto(tmp_path, limits="max_packet_size 500") as server:
        mqtt, watcher = settings(tmp_path, server.url, server.login), server.client("#")
        with closing(Publisher(journal, mqtt, lambda: documents)) as publisher:
            AlertLog(journal).fire("spec", "cs1", "x" * 600)
            take(journal, [1, 2])
            publisher.step()
        (status,) = wait_until(lambda: watcher.documents("tauwatch/status"))
        (alert,) = watcher.documents("tauwatch/alerts")
        assert status["error"] == alert["error"] == "too large for the broker"
        assert (alert["rule"], alert["state"]) == ("spec", "firing")
        assert [sample["value"] for sample in watcher.documents(SAMPLES)] == [1, 2]
        assert "tauwatch/status is over the broker's limit of 500 bytes" in caplog.text

        with Connection(Broker(mqtt)) as connection:
            connection.publish([Outgoing("t", bytes(491))])
            with pytest.raises(TauwatchError, match="over the broker's limit"):
                connection.publish([Outgoing("t", bytes(492))])


@pytest.mark.parametrize(
    ("payload_bytes", "packet_bytes"), [(121, 129), (122, 131), (16378, 16388)]
)
def test_a_packet_is_sized_as_the_standard_says(payload_bytes, packet_bytes):
    assert not Limits(packet_bytes=packet_bytes).size_problem("t", bytes(payload_bytes))
    assert Limits(packet_bytes=packet_bytes - 1).size_problem("t", bytes(payload_bytes))
