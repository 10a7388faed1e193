"""Which node writes each channel's samples, as recorded in InfluxDB itself."""

import json
import logging
import math
import secrets
import socket
from collections.abc import Collection, Mapping
from typing import NamedTuple, get_args

from ...model.clock import Clock, host_clock
from ...model.errors import TauwatchError
from ...model.measurement import Kind
from ...model.mjd import AFTER_ALL, BEFORE_ALL, DAY_NS
from ...storage.journal import Journal
from .client import Influx, TooWide, Unreadable
from .points import line
from .selection import Selection

log = logging.getLogger(__name__)

_NODE = "node"
_LOOK_EVERY_S, _WHEN_BLIND_S = 10.0, 60.0
_CLAIM_AGAIN_S = 600.0  # at the soonest, in case claims are not kept, or the two clocks differ
# Claims are renewed daily, so that they outlive a retention policy and keep this query short.
_CLAIMS = (
    'SELECT last("node") AS "node", "host", "since" FROM "owners" '
    'WHERE time > now() - {days}d GROUP BY "channel"'
)


class Claim(NamedTuple):
    node: str
    host: str
    since_ns: int  # earlier times belong to the node before
    made_ns: int = 0


def known_node(journal: Journal) -> str | None:
    return journal.recall(_NODE)


def node_of(journal: Journal) -> str:
    """The journal's identity, which it gets the first time that it is asked."""
    if not known_node(journal):
        with journal.transaction() as db:
            row = (_NODE, json.dumps(secrets.token_hex(6)))
            db.execute("INSERT OR IGNORE INTO states VALUES (?, ?)", row)
    return journal.recall(_NODE)


class Owners:
    """The newest claim counts. The server dates them, so the nodes' clocks do not matter."""

    def __init__(self, influx: Influx, node: str | None, clock: Clock = host_clock) -> None:
        self.node = node
        self._influx = influx
        self._clock = clock
        self._claims: dict[str, Claim] = {}
        self._look_at_s = -math.inf
        self._claimed_s: dict[str, float] = {}
        self._blind = self._warned = False

    def read(self) -> None:
        columns = ["channel", "node", "host", "since", "time"]
        try:
            rows = self._influx.query(_CLAIMS.format(days=30), columns)
        except TooWide:
            rows = self._influx.query(_CLAIMS.format(days=2), columns)
        self._claims = {
            channel: Claim(node, host or "", BEFORE_ALL if since_ns is None else since_ns, made_ns)
            for channel, node, host, since_ns, made_ns in rows
            if node
        }

    def other(self, channel: str) -> Claim | None:
        """Of another node."""
        claim = self._claims.get(channel)
        return claim if claim and claim.node != self.node else None

    def owns(self, channel: str) -> bool:
        return channel in self._claims and not self.other(channel)

    def since_ns(self, channel: str) -> int:
        return self._claims[channel].since_ns if channel in self._claims else BEFORE_ALL

    def update(self, wanted: Collection[str] = ()) -> None:
        """Look again if it is time to, and claim those of these channels that are free."""
        if self._clock().monotonic_s >= self._look_at_s or self._to_claim(wanted):
            self._look()
        if channels := self._to_claim(wanted):
            self._claim({channel: self.since_ns(channel) for channel in channels})
            self._claimed_s |= dict.fromkeys(channels, self._clock().monotonic_s)
            self._look()  # another node may have had the same idea
            if self._blind and not self._warned:
                self._warned = True
                log.warning("cannot read InfluxDB, so cannot tell if another node has a channel")

    def take_over(self, channel: str) -> int:
        """Returns the time from which this node's samples will be sent."""
        ends_ns = [
            Selection(self._influx, kind, [{"channel": channel}]).newest_ns(
                "value", range(BEFORE_ALL + 1, AFTER_ALL)
            )
            for kind in get_args(Kind)
        ]
        since_ns = max((ns + 1 for ns in ends_ns if ns is not None), default=BEFORE_ALL)
        refusal = self._claim({channel: since_ns})
        self.read()
        if not self.owns(channel):
            raise TauwatchError(f"InfluxDB did not keep the claim: {refusal or 'another is newer'}")
        return since_ns

    def _to_claim(self, wanted: Collection[str]) -> list[str]:
        now = self._clock()
        return [
            channel
            for channel in wanted
            if not self.other(channel)
            and now.monotonic_s >= self._claimed_s.get(channel, -math.inf) + _CLAIM_AGAIN_S
            and (not self.owns(channel) or self._day_of(channel) < now.utc_ns // DAY_NS)
        ]

    def _day_of(self, channel: str) -> int:
        return self._claims[channel].made_ns // DAY_NS

    def _look(self) -> None:
        try:
            self.read()
            self._blind = False
        except Unreadable:  # if the password is wrong, the next write will say so
            self._blind = True
        pause_s = _WHEN_BLIND_S if self._blind and self._warned else _LOOK_EVERY_S
        self._look_at_s = self._clock().monotonic_s + pause_s

    def _claim(self, since_ns: Mapping[str, int]) -> str | None:
        fields = {"node": self.node, "host": socket.gethostname()}
        lines = (line("owners", {"channel": c}, fields | {"since": s}) for c, s in since_ns.items())
        return self._influx.write("\n".join(lines).encode())
