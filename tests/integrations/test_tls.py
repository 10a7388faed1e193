"""One `[tls]` table, with a CA as the usual openssl recipe makes it, for every kind of client."""

import ssl
import subprocess
from contextlib import closing

import pytest

from support.gateways import Answer, Gateway
from support.lab import make_config
from support.mosquitto import Mosquitto
from tauwatch.alerts.heartbeat import Heartbeat
from tauwatch.alerts.hooks.registry import open_hook
from tauwatch.integrations.mqtt.publisher import try_broker
from tauwatch.integrations.tls import tls_context
from tauwatch.model.errors import TauwatchError
from tauwatch.model.events import Alert
from tauwatch.service.cli.config_file import read_config

ALERT = Alert("id", "firing", "spec", "cs1", "summary", 60000.0)
CA = 'ca_file = "{0}/ca.crt"\n'
CLIENT = 'cert_file = "{0}/client.crt"\nkey_file = "{0}/client.key"\n'


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """A folder of certificates. Those of the CAs have no keyUsage, which strict checking wants."""

    def openssl(command):
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)

    folder = tmp_path_factory.mktemp("pki")
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for name in ("ca", "other"):
        openssl(f"req -x509 {new_key} -subj /CN={name} -keyout {name}.key -out {name}.crt")
    for name, host, days in [
        ("server", 1, 2),
        ("client", 1, 2),
        ("misnamed", 2, 2),
        ("old", 1, -1),
    ]:
        (folder / "names").write_text(f"subjectAltName=IP:127.0.0.{host}")
        openssl(f"req {new_key} -subj /CN={name} -keyout {name}.key -out request")
        signer = "-CA ca.crt -CAkey ca.key -set_serial 1"
        openssl(f"x509 -req -in request {signer} -days {days} -extfile names -out {name}.crt")
    return folder


def server_context(pki, name="server", wants_client=True):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pki / f"{name}.crt", pki / f"{name}.key")
    context.load_verify_locations(pki / "ca.crt")
    context.verify_mode = ssl.CERT_REQUIRED if wants_client else ssl.CERT_NONE
    return context


def receiver(site, context):
    gateway = site.put_behind(Gateway, context)
    gateway.write_answer = Answer(200)
    return gateway


def test_influxdb_and_its_source(site, pki):
    site.put_behind(Gateway, server_context(pki))
    table = "[tls]\n" + (CA + CLIENT).format(pki)
    site.node("a", rest=table).take([1, 2]).forward()
    assert [s.value for s in site.node("b", site.source(), rest=table).read().samples()] == [1, 2]


def test_the_hooks_and_the_heartbeat(site, pki):
    gateway = receiver(site, server_context(pki))
    url = f"{gateway.url}/write"
    rest = f'[[hooks]]\ntype = "webhook"\nurl = "{url}"\n[tls]\n{(CA + CLIENT).format(pki)}'
    config = make_config(site.folder, rest=rest, health=f'heartbeat = "{url}"')
    with closing(open_hook(config.hooks[0])) as hook:
        hook.send(ALERT)
    with closing(Heartbeat(config.health, lambda: True)) as heartbeat:
        heartbeat.step()
    assert [size > 0 for size in gateway.write_sizes] == [True, False]


@pytest.mark.filterwarnings("ignore:.imghdr. is deprecated")  # Apprise imports it
def test_apprise_takes_the_ca_and_says_when_it_verifies_nothing(site, pki, caplog):
    def hook(tls, options=""):
        url = gateway.url.replace("https", "jsons") + f"/write{options}"
        rest = f'[[hooks]]\ntype = "apprise"\nurl = "{url}"\n[tls]\n{tls}'
        return site.enter_context(closing(open_hook(make_config(site.folder, rest=rest).hooks[0])))

    gateway = receiver(site, server_context(pki, wants_client=False))
    with pytest.raises(TauwatchError, match=r"CERTIFICATE_VERIFY_FAILED.*ca_file in \[tls\]"):
        hook("").send(ALERT)
    try:
        hook(CA.format(pki)).send(ALERT)
    except TauwatchError as error:  # Apprise checks strictly where Python does
        assert ssl.create_default_context().verify_flags & ssl.VERIFY_X509_STRICT
        assert "CA cert does not include key usage extension" in str(error)
    else:
        assert len(gateway.write_sizes) == 1
    hook("", "?verify=no")
    assert "verifies no certificate" in caplog.text


def test_mqtt_and_its_hook(tmp_path):
    keys = 'ca_file = "broker.crt"\ncert_file = "client.crt"\nkey_file = "client.key"\n'
    with Mosquitto(tmp_path, tls=True) as server:
        broker = f'url = "{server.tls_url}"\n{server.login}'
        rest = f'[mqtt]\n{broker}[[hooks]]\ntype = "mqtt"\ntopic = "t"\n{broker}'
        config = make_config(tmp_path, rest=f'{rest}[tls]\n{keys}key_password.file = "password"')
        assert try_broker(config.mqtt) == ("published one message to tauwatch/check", [])
        open_hook(config.hooks[0]).send(ALERT)


@pytest.mark.parametrize(
    ("server", "own", "shared", "message"),
    [
        ("server", "", CLIENT, r"refused \(.*\): give the certificate of its CA as ca_file"),
        ("server", 'ca_file = "{0}/other.crt"', CA + CLIENT, "give the certificate of its CA"),
        ("misnamed", "", CA + CLIENT, r"not valid for '127.0.0.1'\): its subjectAltName must"),
        ("old", "", CA + CLIENT, r"certificate has expired\): renew it"),
        (None, "", CA, "it does not speak TLS on this port"),
        ("server", "", 'ca_file = "{0}/ca.key"', "ca.key holds no certificate in PEM"),
        ("server", "", 'ca_file = "absent"', "No such file or directory: .*absent"),
        ("server", "", CLIENT.replace("client.key", "ca.key"), "key is not that of the cert"),
        ("server", "", 'key_file = "key"', "tls: a key needs its cert_file"),
    ],
)
def test_the_message_says_what_is_wrong(site, pki, server, own, shared, message):
    gateway = site.put_behind(Gateway, server and server_context(pki, server))
    rest = f"{own}\n[tls]\n{shared}".format(pki)
    with pytest.raises(TauwatchError, match=message):
        site.node("a", url=f"https://127.0.0.1:{gateway.server_port}", rest=rest).take(
            [1]
        ).forward()
    assert gateway.write_sizes == gateway.queries == []


def test_the_shared_ca_adds_to_the_public_ones_and_a_tables_own_replaces_them(site, pki):
    def trusted(rest):
        settings = read_config(site.config("a", url="https://127.0.0.1", rest=rest)).influxdb
        context = tls_context(settings, settings.url)
        assert (context.verify_mode, context.check_hostname) == (ssl.CERT_REQUIRED, True)
        return len(context.get_ca_certs())

    assert trusted("[tls]\n" + CA.format(pki)) == trusted("") + 1
    assert trusted(CA.format(pki)) == 1


def test_a_reload_sees_a_change_and_certificates_are_never_ignored(site):
    before, after = (read_config(site.config("a", rest=f'[tls]\nca_file = "{n}"')) for n in "ab")
    assert before.influxdb != after.influxdb
    with pytest.raises(TauwatchError, match="influxdb: certificates are for TLS"):
        read_config(site.config("a", rest='ca_file = "a"'))
