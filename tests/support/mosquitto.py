"""A real mosquitto, and clients of it that share no code with the product."""

import getpass
import json
import socket
import subprocess
import threading
from contextlib import ExitStack, suppress

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from support.debian import Daemon, environment, find_program
from support.servers import free_port

PASSWORD = "s3cret-word"


class Mosquitto(Daemon):
    """The user `lab` may use any topic outside closed/. With `tls`, `tls_url` listens too."""

    program = package = "mosquitto"

    def __init__(self, folder, tls=False, limits=""):
        self.port, tls_port = free_port(), free_port()
        self.url, self.tls_url = f"mqtt://127.0.0.1:{self.port}", f"mqtts://127.0.0.1:{tls_port}"
        self._clients = ExitStack()
        self.folder = folder
        (folder / "password").write_text(PASSWORD)
        self.login = f'username = "lab"\npassword = {{ file = "{folder}/password" }}\n'
        tool = find_program("mosquitto_passwd", self.package)
        command = [tool, "-c", "-b", folder / "users", "lab", PASSWORD]
        subprocess.run(command, env=environment(self.package), check=True)
        (folder / "acl").write_text("user lab\ntopic deny closed/#\ntopic readwrite #\n")
        lines = f"""
            user {getpass.getuser()}
            password_file {folder}/users
            acl_file {folder}/acl
            persistence true
            persistence_location {folder}/
            max_queued_messages 100000
            set_tcp_nodelay true
            listener {self.port} 127.0.0.1
            {limits}
        """
        if tls:
            for name in ("broker", "client"):
                _make_certificate(folder, name)
        for address in ("127.0.0.1", "127.0.0.2") * tls:  # its certificate names only the first
            lines += f"""
                listener {tls_port} {address}
                certfile {folder}/broker.crt
                keyfile {folder}/broker.key
                cafile {folder}/client.crt
                require_certificate true
            """
        (folder / "conf").write_text("".join(f"{line.strip()}\n" for line in lines.splitlines()))
        self.arguments = ["-c", folder / "conf"]
        self.start()

    def __exit__(self, *_):
        self._clients.close()
        self.kill()

    def answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def client(self, topic=None):
        """It reconnects by itself, and the broker keeps its messages meanwhile."""
        client = _Client(self.port, topic)
        self._clients.callback(client.close)
        return client


class _Client:
    def __init__(self, port, topic):
        self.messages = messages = []
        ready = threading.Event()
        self._paho = paho = Client(
            CallbackAPIVersion.VERSION2, f"test{id(self)}", clean_session=False
        )
        paho.username_pw_set("lab", PASSWORD)
        paho.reconnect_delay_set(0.05, 0.05)
        paho.on_message = lambda _client, _data, message: messages.append(message)
        paho.on_subscribe = lambda *_: ready.set()
        paho.connect("127.0.0.1", port)
        paho.loop_start()
        paho.subscribe(topic or "nothing", 1)
        assert ready.wait(30)

    def publish(self, topic, *payloads, retain=False):
        for sent in [self._paho.publish(topic, payload, 1, retain) for payload in payloads]:
            sent.wait_for_publish(30)

    def payloads(self, topic):
        return [message.payload for message in self.messages if message.topic == topic]

    def documents(self, topic):
        return list(map(json.loads, self.payloads(topic)))

    def close(self):
        self._paho.disconnect()
        self._paho.loop_stop()
        del self._paho  # which closes its sockets


def _make_certificate(folder, name):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 2 "
        f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt "
        + ("-passout file:password" if name == "client" else "-nodes")
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
