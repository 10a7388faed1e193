"""A mock MQTT 5 broker that hangs up on a client that exceeds its Receive Maximum, as HiveMQ does.

mosquitto states that limit too, but acknowledges too soon for anyone to exceed it.
"""

import select
import socketserver
import struct
import threading
from contextlib import suppress

_CONNECT, _PUBLISH, _PINGREQ = 1, 3, 12
_RECEIVE_MAXIMUM, _SERVER_KEEP_ALIVE = 0x21, 0x13
_HANG_UP = bytes([0xE0, 2, 0x93, 0])  # DISCONNECT: Receive Maximum exceeded
_SLOW_ANSWERS = 30  # on each connection, which give the client time to send too many


class StrictBroker(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, receive_maximum, keep_alive_s=60):
        super().__init__(("127.0.0.1", 0), _Session)
        self.url = f"mqtt://127.0.0.1:{self.server_address[1]}"
        self.stated = struct.pack(
            ">BHBH", _RECEIVE_MAXIMUM, receive_maximum, _SERVER_KEEP_ALIVE, keep_alive_s
        )
        self.receive_maximum = receive_maximum
        self.messages = []  # the topic and the payload of each
        self.most_in_flight = self.pings = 0
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Session(socketserver.BaseRequestHandler):
    def handle(self):
        received, answers = bytearray(), 0
        with suppress(OSError):
            while data := self.request.recv(2**16):
                received += data
                if answers < _SLOW_ANSWERS and select.select([self.request], [], [], 0.005)[0]:
                    continue
                answers += 1
                packets = list(_take_packets(received))
                in_flight = sum(kind == _PUBLISH for kind, _ in packets)
                self.server.most_in_flight = max(self.server.most_in_flight, in_flight)
                if in_flight > self.server.receive_maximum:
                    self.request.sendall(_HANG_UP)
                    return
                self.request.sendall(b"".join(self._answer(*packet) for packet in packets))

    def _answer(self, kind, body):
        stated = self.server.stated
        if kind == _CONNECT:
            return bytes([0x20, 3 + len(stated), 0, 0, len(stated)]) + stated
        if kind == _PUBLISH:  # a topic, a packet id, no properties, and the payload
            topic_end = 2 + int.from_bytes(body[:2])
            self.server.messages.append((body[2:topic_end].decode(), body[topic_end + 3 :]))
            return bytes([0x40, 2]) + body[topic_end : topic_end + 2]
        if kind == _PINGREQ:
            self.server.pings += 1
            return bytes([0xD0, 0])
        return b""


def _take_packets(received):
    """Yield the kind and the body of each whole packet, and remove it from `received`."""
    while last := next((k for k in range(1, len(received)) if received[k] < 128), None):
        length = sum((byte & 127) << 7 * k for k, byte in enumerate(received[1 : last + 1]))
        if len(received) < (end := last + 1 + length):
            return
        yield received[0] >> 4, bytes(received[last + 1 : end])
        del received[:end]
