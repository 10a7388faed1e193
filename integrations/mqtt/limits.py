"""The limits that an MQTT 5 broker states when it accepts a connection."""

from typing import NamedTuple, Self

_MOST_IN_FLIGHT = 20  # more gains little, and suits every broker that states no limit
_LARGEST_PACKET = 2**28 + 4  # bytes, by the protocol


class Limits(NamedTuple):
    """What the broker accepts. The defaults are for one that states nothing, as in MQTT 3.1.1."""

    in_flight: int = _MOST_IN_FLIGHT  # messages that await its acknowledgement
    packet_bytes: int = _LARGEST_PACKET
    qos: int = 1
    retains: bool = True
    keep_alive_s: int | None = None

    @classmethod
    def stated_in(cls, properties: object) -> Self:
        """Return the limits in the properties of a CONNACK, each of which may be absent."""
        return cls(
            in_flight=min(getattr(properties, "ReceiveMaximum", _MOST_IN_FLIGHT), _MOST_IN_FLIGHT),
            packet_bytes=getattr(properties, "MaximumPacketSize", _LARGEST_PACKET),
            qos=min(getattr(properties, "MaximumQoS", 1), 1),
            retains=bool(getattr(properties, "RetainAvailable", True)),
            keep_alive_s=getattr(properties, "ServerKeepAlive", None),
        )

    def caveats(self) -> list[str]:
        """Return what a user loses by these limits."""
        caveats = []
        if not self.qos:
            caveats.append("the broker offers only QoS 0, so it keeps nothing for a subscriber")
        if not self.retains:
            caveats.append("the broker retains nothing, so a new subscriber must wait for results")
        return caveats

    def size_problem(self, topic: str, payload: bytes) -> str | None:
        """Return a message if the broker would find this PUBLISH too large, or else None."""
        topic_length, packet_id, properties = 2, 2 * self.qos, 1  # the bytes of each
        rest = topic_length + len(topic.encode()) + packet_id + properties + len(payload)
        rest_length = -(-rest.bit_length() // 7)  # it is written with 7 bits to a byte
        if 1 + rest_length + rest <= self.packet_bytes:
            return None
        return f"a message to {topic} is over the broker's limit of {self.packet_bytes} bytes"
