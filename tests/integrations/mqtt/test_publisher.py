"""The publisher, against a real mosquitto."""

import signal
import struct
from contextlib import ExitStack, closing
from urllib.parse import unquote

import numpy as np
import pytest

from support.lab import START_NS, append, make_config, store
from support.mosquitto import Mosquitto
from support.servers import wait_until
from tauwatch.integrations.mqtt import broker
from tauwatch.integrations.mqtt.publisher import Publisher, try_broker
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import IMPORTED, Sample
from tauwatch.service.runtime.lab import Lab
from tauwatch.storage.series import Series

PHASE = Measurement("phase", 1.0)
SAMPLES = "tauwatch/channels/cs1/samples"


def settings(folder, url, keys):
    return make_config(folder, rest=f'[mqtt]\nurl = "{url}"\n{keys}').mqtt


@pytest.fixture
def start(tmp_path, journal, mosquitto, clock):
    def start_(keys="", documents=dict):
        stack.close()
        mqtt = settings(tmp_path, mosquitto.url, mosquitto.login + keys)
        return stack.enter_context(closing(Publisher(journal, mqtt, documents, clock)))

    with ExitStack() as stack:
        yield start_


def drain(publisher):
    while not publisher.step():
        pass
    assert publisher.pending_samples == 0


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_every_sample_is_published_across_a_restart_of_each_end(
    start, journal, mosquitto, protocol
):
    x = np.random.default_rng(0).normal(size=900) * 1e-9
    x[7] = -0.0
    keys, watcher = f'protocol = "{protocol}"', mosquitto.client(SAMPLES)
    publisher = start(keys)
    cs1, cs2 = (Series.current(journal, name, PHASE) for name in ("cs1", "cs2"))
    for part in np.split(x[:600], 20):
        append(cs1, part)
        append(cs2, part[:3])
    publisher.step()
    mosquitto.stop()
    for message in ("lost the connection to 127.0.0.1", "cannot connect .*: Connection refused"):
        with pytest.raises(TauwatchError, match=message):
            publisher.step()
    append(cs1, x[600:], gap=5)
    assert publisher.pending_samples == 860
    mosquitto.start()
    publisher.step()
    drain(start(keys))
    wait_until(lambda: watcher.documents(SAMPLES)[-1]["seq"] == 900)
    distinct = list({sample["seq"]: sample for sample in watcher.documents(SAMPLES)}.values())
    assert [sample["seq"] for sample in distinct] == list(range(1, 901))
    assert struct.pack("900d", *(sample["value"] for sample in distinct)) == x.tobytes()
    assert distinct[600] == {
        "channel": "cs1", "seq": 601, "kind": "phase", "value": x[600], "reading": str(x[600]),
        "mjd": pytest.approx(40587 + (1.7e9 + 605) / 86400, abs=1e-10),
        "tag_ns": START_NS + 605 * 10**9, "slot": 605, "segment": 0, "flags": 0,
    }  # fmt: skip


def test_a_frozen_broker_may_get_a_sample_twice_but_with_the_same_number(
    start, journal, mosquitto, monkeypatch
):
    publisher, watcher = start(), mosquitto.client(SAMPLES)
    publisher.step()
    append(Series.current(journal, "cs1", PHASE), [1, 2, 3])
    mosquitto.process.send_signal(signal.SIGSTOP)
    with monkeypatch.context() as impatient:
        impatient.setattr(broker, "_TIMEOUT_S", 0.1)
        for _ in ("publishing", "connecting"):
            with pytest.raises(TauwatchError, match="gave no answer"):
                publisher.step()
    mosquitto.process.send_signal(signal.SIGCONT)
    drain(publisher)
    wait_until(lambda: len({s["seq"] for s in watcher.documents(SAMPLES)}) == 3)
    assert {(s["seq"], s["value"]) for s in watcher.documents(SAMPLES)} == {(1, 1), (2, 2), (3, 3)}


def test_history_is_not_published(start, journal, mosquitto):
    cs1, watcher = Series.current(journal, "cs1", PHASE), mosquitto.client(SAMPLES)
    append(cs1, [1])  # before there was a broker
    publisher = start()
    store(cs1, [Sample(START_NS - k * 10**9, -k, 0, 2.0, IMPORTED, "") for k in range(1, 500)])
    append(cs1, [3])
    assert (publisher.step(), publisher.pending_samples) == (0.5, 0)
    assert [(s["seq"], s["value"]) for s in wait_until(lambda: watcher.documents(SAMPLES))] == [
        (1, 3)
    ]


def test_any_channel_name_is_one_level_of_a_topic(start, journal, mosquitto):
    names = ["a+b", "a#1", "a%2Bb", "Cs \N{MINUS SIGN} H$"]
    publisher, watcher = start('prefix = "lab/b12/"'), mosquitto.client("lab/b12/channels/+/+")
    for name in names:
        append(Series.current(journal, name, PHASE), [1])
    drain(publisher)
    wait_until(lambda: len(watcher.messages) == len(names))
    assert [unquote(message.topic.split("/")[3]) for message in watcher.messages] == names


def test_documents_are_retained_refreshed_sparingly_and_withdrawn(start, mosquitto, clock):
    def status():
        asked_s.append(clock.seconds)
        return {"n": len(asked_s)}

    asked_s = []
    documents = {
        ("status",): status,
        ("gone",): dict,
        ("late",): lambda: {} if asked_s[1:] else None,
    }
    publisher = start('results_every = "20s"', lambda: documents)
    for clock.seconds in range(45):
        publisher.step()
    assert asked_s == [0, 20, 40]
    del documents["gone",]
    start("", lambda: documents).step()
    latecomer = mosquitto.client("#")
    latecomer.publish("end", "end")
    wait_until(lambda: latecomer.payloads("end"))
    retained = {message.topic for message in latecomer.messages if message.retain}
    assert retained == {"tauwatch/state", "tauwatch/status", "tauwatch/late"}
    assert latecomer.payloads("tauwatch/state") == [b"online"]
    assert latecomer.documents("tauwatch/status")[0]["n"] == 4


def test_the_offset_and_drift_are_published_with_their_uncertainties(tmp_path, journal, mosquitto):
    count, noise_s = 3000, 1e-10
    x = 1e-9 * np.arange(count) + noise_s * np.random.default_rng(0).normal(size=count)
    rest = f'[mqtt]\nurl = "{mosquitto.url}"\nresults_every = "1s"\n{mosquitto.login}'
    config, client = make_config(tmp_path, rest=rest), mosquitto.client("tauwatch/#")
    append(Series.current(journal, "cs1", PHASE), x)

    def complete(topic, is_complete):
        return wait_until(lambda: list(filter(is_complete, client.documents(topic))))[0]

    with Lab(config, journal):
        results = complete("tauwatch/channels/cs1/stability/1h", lambda d: d["samples"] == count)
        status = complete("tauwatch/status", lambda d: d["channels"]["cs1"]["offset"])
    # Under white PM, the textbook errors of a line and of a parabola are right.
    of_offset = pytest.approx(noise_s * (12 / count**3) ** 0.5, rel=0.3, abs=0)
    of_drift = pytest.approx(noise_s * (720 / count**5) ** 0.5 * 86400, rel=0.3, abs=0)
    assert results["offset_uncertainty"] == of_offset
    assert status["channels"]["cs1"]["offset_uncertainty"] == of_offset
    assert results["drift_uncertainty_per_day"] == of_drift
    assert results["drift_is_significant"] is False


def test_samples_that_the_broker_refuses_stay_pending(start, journal):
    publisher = start('prefix = "closed"')
    append(Series.current(journal, "cs1", PHASE), [1])
    with pytest.raises(TauwatchError, match="Not authorized"):
        publisher.step()
    assert (publisher.pending_samples, publisher.reached) == (1, False)


def test_tls_and_passwords(tmp_path):
    trust, wrong = 'ca_file = "broker.crt"\n', '{ file = "wrong" }'
    (tmp_path / "wrong").write_text("s3cret-guess")
    key = 'cert_file = "client.crt"\nkey_file = "client.key"\n'
    unlocked = key + 'key_password = { file = "password" }\n'
    with Mosquitto(tmp_path, tls=True) as server:
        url, login, watcher = server.tls_url, server.login, server.client("#")
        try_broker(settings(tmp_path, url, login + trust + unlocked))
        assert wait_until(lambda: watcher.payloads("tauwatch/check")) == [b"ok"]
        for url_, keys, message in [
            (url, login + unlocked, "cannot connect .*self.signed certificate"),
            (
                url.replace("127.0.0.1", "127.0.0.2"),
                login + trust + unlocked,
                "IP address mismatch",
            ),
            (url, login + trust, "hung up: .*client certificate"),
            (url, login + trust + key, "cannot use cert_file, key_file or key_password"),
            (url, f'username = "lab"\npassword = {wrong}\n{trust}{unlocked}', "Not authorized"),
            (url.replace("mqtts", "mqtt"), login, "hung up: check whether it wants TLS"),
            (server.url, "", "Not authorized"),
        ]:
            with pytest.raises(TauwatchError, match=message) as caught:
                try_broker(settings(tmp_path, url_, keys))
            assert "s3cret" not in str(caught.value)


def test_it_goes_on_when_a_document_that_was_never_ready_is_removed(start, mosquitto):
    documents = {("channels", "idle", "stability", "1h"): lambda: None}
    publisher = start(documents=lambda: documents)
    publisher.step()
    documents.clear()
    assert publisher.step() > 0
