"""A connection to an MQTT broker, for a thread that has no event loop.

aiomqtt's faults are contained here: it never reconnects, acknowledges a message before anyone
has stored it, takes a refused message for a published one, and waits out its time-out on a socket
that has closed. The cures need its private paho client.
"""

import asyncio
import hashlib
import logging
import secrets
import socket
import ssl
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from ...config.mqtt import BrokerSettings, broker_address
from ...config.schema import Address
from ...model.errors import TauwatchError, reason

if TYPE_CHECKING:
    from aiomqtt import Client, Message

_TIMEOUT_S = 10.0
_KEEP_ALIVE_S = 30
_DISCONNECT_TIMEOUT_S = 0.5
_MOST_UNACKNOWLEDGED = 1000
_NEVER_EXPIRES = 2**32 - 1

_library_log = logging.getLogger(f"{__name__}.aiomqtt")
_library_log.disabled = True  # each failure is raised, and said once by whoever catches it


class Outgoing(NamedTuple):
    """A message to publish."""

    topic: str
    payload: bytes
    retain: bool = False


def stable_client_id(purpose: str) -> str:
    """Return a client id that is the same at each start on this host.

    It has 23 letters and digits, which every broker must accept.
    """
    digest = hashlib.sha256(f"{socket.gethostname()} {purpose}".encode()).hexdigest()
    return f"tauwatch{digest[:15]}"


class Broker:
    """A broker's address and credentials.

    The secrets and certificates are read at once, so that a wrong one is named at the start.
    """

    def __init__(self, settings: BrokerSettings) -> None:
        self.settings = settings
        self.hostname, self.port = broker_address(settings.broker_url)
        self.host = str(Address(self.hostname, self.port))
        self.password = settings.password and settings.password.reveal()
        self.tls = _tls_context(settings) if settings.uses_tls else None


class Connection:
    """A connection to a broker, with blocking calls. After any failure, close it.

    It does its work only during a call, so one must come every few seconds. With `durable`, the
    broker keeps the messages that this `client_id` has not acknowledged.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str | None = None,
        will: Outgoing | None = None,
        durable: bool = False,
    ) -> None:
        self._broker = broker
        self._has_will = will is not None
        self._loop = asyncio.SelectorEventLoop()
        self._loop.set_default_executor(_InlineExecutor())
        self._loop.set_exception_handler(lambda *_: None)  # for futures that are left behind
        self._lost = self._loop.create_future()
        self._refusal: str | None = None
        self._connected = False
        try:
            client_id = client_id or stable_client_id(secrets.token_hex())
            self._client = self._loop.run_until_complete(self._new_client(client_id, will, durable))
            self._run(self._client.__aenter__())
        except BaseException:
            self.close()
            raise
        self._connected = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def publish(self, messages: Iterable[Outgoing]) -> None:
        """Publish the messages in order at QoS 1, and return once the broker has them all."""

        async def publish_all() -> None:
            publish = self._client.publish
            await asyncio.gather(*(publish(m.topic, m.payload, 1, m.retain) for m in messages))

        self._run(publish_all())

    def subscribe(self, topic: str) -> None:
        """Subscribe to a topic at QoS 1, or raise if the broker refuses."""
        (code,) = self._run(self._client.subscribe(topic, qos=1))
        if code.is_failure:
            raise TauwatchError(f"{self._broker.host} refused a subscription to {topic}: {code}")

    def receive(self, wait_s: float) -> list["Message"]:
        """Return the messages that have come, after waiting up to `wait_s` for the first."""

        async def receive_all() -> list["Message"]:
            messages, received = self._client.messages, []
            with suppress(TimeoutError):
                async with asyncio.timeout(None if len(messages) else wait_s):
                    await self._arrived.wait()
            while len(messages) and len(received) < _MOST_UNACKNOWLEDGED:
                received.append(await anext(messages))
            if not len(messages):
                self._arrived.clear()
            return received

        return self._run(receive_all())

    def acknowledge(self, messages: Iterable["Message"]) -> None:
        """Tell the broker that these messages are safe, so that it does not send them again."""
        for message in messages:
            self._client._client.ack(message.mid, message.qos)

    def close(self) -> None:
        """Close the connection. One with a will sends no DISCONNECT, so the will is published."""
        if self._connected and not (self._has_will or self._lost.done()):
            with suppress(TauwatchError):
                self._run(self._client.__aexit__(None, None, None), _DISCONNECT_TIMEOUT_S)
        self._connected = False
        if self._loop.is_closed():
            return
        if hasattr(self, "_client"):
            self._client._client._sock_close()
        self._loop.run_until_complete(_cancel_other_tasks())
        self._loop.close()

    async def _new_client(self, client_id: str, will: Outgoing | None, durable: bool) -> "Client":
        import aiomqtt  # a lab without MQTT does not wait for it
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        broker = self._broker
        session: dict[str, Any] = {"clean_session": not durable}
        if broker.settings.protocol == "5":
            asked = Properties(PacketTypes.CONNECT)
            asked.SessionExpiryInterval = _NEVER_EXPIRES if durable else 0
            asked.ReceiveMaximum = _MOST_UNACKNOWLEDGED
            protocol = aiomqtt.ProtocolVersion.V5
            session = {"protocol": protocol, "clean_start": not durable, "properties": asked}
        client = aiomqtt.Client(
            broker.hostname,
            broker.port,
            username=broker.settings.username,
            password=broker.password,
            tls_context=broker.tls,
            identifier=client_id,
            will=will and aiomqtt.Will(will.topic, will.payload, 1, will.retain),
            keepalive=_KEEP_ALIVE_S,
            timeout=float("inf"),  # `_run` keeps the time, more cheaply
            logger=_library_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **session,
        )
        self._arrived = asyncio.Event()
        paho = client._client
        paho.manual_ack_set(True)
        paho.on_message = _chained(paho.on_message, lambda *_: self._arrived.set())
        paho.on_publish = _chained(paho.on_publish, self._note_refusal)
        paho.on_socket_close = _chained(paho.on_socket_close, lambda *_: self._lost.cancel())
        return client

    def _note_refusal(self, _client: Any, _data: Any, _id: int, code: Any, _more: Any) -> None:
        if code.is_failure:
            self._refusal = str(code)

    def _run(self, work: Coroutine[Any, Any, Any], timeout_s: float | None = None) -> Any:
        """Run `work` to its end and return its result, or raise an error that names the broker."""
        timeout_s = timeout_s or _TIMEOUT_S
        host, task = self._broker.host, self._loop.create_task(work)
        until = asyncio.wait([task, self._lost], timeout=timeout_s, return_when="FIRST_COMPLETED")
        self._loop.run_until_complete(until)
        if self._lost.done():  # the task may be about to say why
            self._loop.run_until_complete(asyncio.wait([task], timeout=0.02))
        if self._refusal:
            raise TauwatchError(f"{host} refused a message: {self._refusal}")
        error = task.exception() if task.done() else None
        if error and not self._connected:
            raise TauwatchError(f"cannot connect to {host}: {_cause(error)}")
        if task.done() and not error and not self._lost.done():
            return task.result()
        if not (error or self._lost.done()):
            raise TauwatchError(f"{host} gave no answer within {timeout_s:g} s")
        if self._connected:
            raise TauwatchError(f"lost the connection to {host}")
        raise TauwatchError(f"{host} hung up: check whether it wants TLS, or a client certificate")


class _InlineExecutor(ThreadPoolExecutor):
    """An executor that runs each job at once, in the calling thread.

    A pool's thread that is stuck in connecting would hold up the program's exit.
    """

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


class _SelfClosingSocket(ssl.SSLSocket):
    """A TLS socket that closes itself when the handshake fails, since paho leaves it open."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _chained(first: Any, second: Callable[..., object]) -> Callable[..., None]:
    """Return a callback that calls `first` and then `second`."""

    def both(*arguments: Any) -> None:
        first(*arguments)
        second(*arguments)

    return both


async def _cancel_other_tasks() -> None:
    await asyncio.sleep(0)  # for tasks that are about to be made
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)


def _cause(error: BaseException) -> str:
    """Return the reason why connecting failed, in one line."""
    if code := getattr(error, "rc", None):
        return f'{code}; try protocol = "3.1.1"' if "protocol version" in str(code) else str(code)
    error = error.__context__ or error
    return getattr(error, "verify_message", None) or reason(error)


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    keys = "ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            keys = "cert_file, key_file or key_password"
            # Given no password at all, OpenSSL would ask for one at the terminal.
            password = settings.key_password.reveal() if settings.key_password else ""
            context.load_cert_chain(settings.cert_file, settings.key_file, password)
    except OSError as error:
        raise TauwatchError(f"cannot use {keys}: {reason(error)}") from None
    context.sslsocket_class = _SelfClosingSocket
    return context
