"""A connection to an MQTT broker, for a thread that has no event loop.

aiomqtt's faults are contained here: it never reconnects, acknowledges a message before anyone
has stored it, takes a refused message for a published one, ignores the broker's limits, and waits
out its time-out on a socket that has closed. The cures need its private paho client.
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
from ...model.errors import TauwatchError
from ..tls import connection_failure, tls_context
from .limits import Limits

if TYPE_CHECKING:
    from aiomqtt import Client, Message

_TIMEOUT_S = 10.0
_KEEP_ALIVE_S = 30
_DISCONNECT_TIMEOUT_S = 0.5
_MOST_UNACKNOWLEDGED = 1000
_NEVER_EXPIRES = 2**32 - 1
_ROUND_TRIPS_IN_TIMEOUT = 5
_RETAIN_NOT_SUPPORTED, _QOS_NOT_SUPPORTED = 0x9A, 0x9B

_library_log = logging.getLogger(f"{__name__}.aiomqtt")
_library_log.disabled = True  # each failure is raised, and said once by whoever catches it


class Outgoing(NamedTuple):
    """A message to publish."""

    topic: str
    payload: bytes
    retain: bool = False
    qos: int = 1


class _ConnectError(TauwatchError):
    """A failure to connect, with the broker's reason code if it gave one."""

    def __init__(self, host: str, error: BaseException) -> None:
        self.code = getattr(error, "rc", None)
        cause = str(self.code or connection_failure(error.__context__ or error))
        advice = '; try protocol = "3.1.1"' if "protocol version" in cause and self.code else ""
        super().__init__(f"cannot connect to {host}: {cause}{advice}")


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
        self.tls = tls_context(settings, settings.broker_url) if settings.uses_tls else None
        if self.tls:
            self.tls.sslsocket_class = _SelfClosingSocket

    def connect_with_will(self, client_id: str, will: Outgoing) -> "Connection":
        """Return a connection with this will, made as weak as the broker requires.

        A will is given before the broker states its limits, and one beyond them is refused.
        """
        try:
            return Connection(self, client_id, will)
        except _ConnectError as error:
            if error.code == _RETAIN_NOT_SUPPORTED and will.retain:
                return self.connect_with_will(client_id, will._replace(retain=False))
            if error.code == _QOS_NOT_SUPPORTED and will.qos:
                return self.connect_with_will(client_id, will._replace(qos=0))
            raise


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
        self._farewell = ""  # the broker's reason for hanging up, as the end of a message
        self._connected = False
        self.limits = Limits()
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
        """Publish the messages in order, and return once the broker has them all."""
        limits, messages = self.limits, list(messages)
        for message in messages:
            if problem := limits.size_problem(message.topic, message.payload):
                raise TauwatchError(problem)

        async def publish_all(some: list[Outgoing]) -> None:
            await asyncio.gather(
                *(
                    self._client.publish(
                        topic, payload, min(qos, limits.qos), retain and limits.retains
                    )
                    for topic, payload, retain, qos in some
                )
            )
            if not limits.qos:  # nothing is acknowledged, but the broker answers this after them
                await self._client.unsubscribe(some[-1].topic)

        count = _ROUND_TRIPS_IN_TIMEOUT * limits.in_flight
        for first in range(0, len(messages), count):
            self._run(publish_all(messages[first : first + count]))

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
            will=will and aiomqtt.Will(will.topic, will.payload, will.qos, will.retain),
            keepalive=_KEEP_ALIVE_S,
            timeout=float("inf"),  # `_run` keeps the time, more cheaply
            logger=_library_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **session,
        )
        self._arrived = asyncio.Event()
        paho = client._client
        paho.manual_ack_set(True)
        paho.on_connect = _chained(paho.on_connect, self._adopt_limits)
        paho.on_disconnect = _chained(self._note_farewell, paho.on_disconnect)
        paho.on_message = _chained(paho.on_message, lambda *_: self._arrived.set())
        paho.on_publish = _chained(paho.on_publish, self._note_refusal)
        paho.on_socket_close = _chained(paho.on_socket_close, lambda *_: self._lost.cancel())
        return client

    def _adopt_limits(self, paho: Any, _data: Any, _flags: Any, _code: Any, stated: Any) -> None:
        self.limits = Limits.stated_in(stated)
        paho._max_inflight_messages = self.limits.in_flight  # its setter refuses once connected
        if self.limits.keep_alive_s:  # a ping can come a second or two after it is due
            paho._keepalive = self.limits.keep_alive_s / 2

    def _note_farewell(self, _client: Any, _data: Any, flags: Any, code: Any, _more: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._farewell = f": {code}"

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
            raise _ConnectError(host, error)
        if task.done() and not error and not self._lost.done():
            return task.result()
        if not (error or self._lost.done()):
            raise TauwatchError(f"{host} gave no answer within {timeout_s:g} s")
        if self._connected:
            raise TauwatchError(f"lost the connection to {host}{self._farewell}")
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


def _chained(first: Any, second: Any) -> Callable[..., None]:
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
