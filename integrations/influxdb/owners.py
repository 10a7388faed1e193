"""The claims, kept in InfluxDB itself, that say which node writes each channel's samples."""

import json
import logging
import math
import secrets
import socket
from collections.abc import Collection, Mapping
from typing import NamedTuple, get_args

from ...model.clock import Clock, host_clock
from ...model.errors import TauwatchError
from ...model.measurement import ChannelKind
from ...model.mjd import AFTER_ALL, BEFORE_ALL, DAY_NS
from ...storage.journal import Journal
from .client import Influx, TooWide, Unreadable
from .points import line
from .selection import Selection

log = logging.getLogger(__name__)

_NODE = "node"
_REFRESH_AFTER_FAILURE_S = 60.0
_CLAIM_UNSEEN_AFTER_S = 600.0  # of failing queries, since the claim may oust another node
_CLAIM_AGAIN_S = 600.0  # at the soonest, in case claims are not kept, or the two clocks differ
# Claims are renewed daily, so that they outlive a retention policy and keep this query short.
_CLAIMS = (
    'SELECT last("node") AS "node", "host", "since" FROM "owners" '
    'WHERE time > now() - {days}d GROUP BY "channel"'
)


class Claim(NamedTuple):
    """One node's claim to write a channel's samples."""

    node: str
    host: str
    since_ns: int  # earlier times belong to the node before
    made_ns: int = 0


def stored_node_id(journal: Journal) -> str | None:
    """Return the id of the journal's node, or None if it has not been given one yet."""
    return journal.recall(_NODE)


def ensure_node_id(journal: Journal) -> str:
    """Return the id of the journal's node. The first call makes a random one and stores it."""
    if not stored_node_id(journal):
        with journal.transaction() as db:
            row = (_NODE, json.dumps(secrets.token_hex(6)))
            db.execute("INSERT OR IGNORE INTO states VALUES (?, ?)", row)
    return journal.recall(_NODE)


class Owners:
    """The claims on all channels, as this node last read them.

    The newest claim counts. The server dates them, so the nodes' clocks do not matter.
    """

    def __init__(
        self, influx: Influx, node: str | None, clock: Clock = host_clock, refresh_s: float = 10.0
    ) -> None:
        self.node = node
        self._influx = influx
        self._clock = clock
        self._claims: dict[str, Claim] = {}
        self._refresh_at_s = -math.inf
        self._claimed_s: dict[str, float] = {}
        self._refresh_s = refresh_s
        self._failure: TauwatchError | None = None  # of the latest reading
        self._failing_since_s = -math.inf
        self._has_warned = False

    def read(self) -> None:
        """Read the newest claim on each channel from InfluxDB."""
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

    def foreign_claim(self, channel: str) -> Claim | None:
        """Return the claim that another node has on this channel, or None."""
        claim = self._claims.get(channel)
        return claim if claim and claim.node != self.node else None

    def owns(self, channel: str) -> bool:
        """Return whether this node has the newest claim on the channel."""
        return channel in self._claims and not self.foreign_claim(channel)

    def is_barred(self, channel: str, was_held_back: bool) -> bool:
        """Return whether this node must hold back the channel's rows.

        It must while another node has the channel. Once rows were held back, it must also after
        that claim lapses, until this node claims the channel.
        """
        return bool(self.foreign_claim(channel)) or (was_held_back and not self.owns(channel))

    def since_ns(self, channel: str) -> int:
        """Return the tag from which the channel's present owner writes its samples."""
        return self._claims[channel].since_ns if channel in self._claims else BEFORE_ALL

    def update(self, wanted: Collection[str] = ()) -> None:
        """Read the claims again if that is due, and claim the wanted channels that are free.

        If they cannot be read, those that were last read stand, so that writing can go on.
        """
        is_due = self._clock().monotonic_s >= self._refresh_at_s
        if is_due or (not self._failure and self._channels_to_claim(wanted)):
            self._refresh()
        if (channels := self._channels_to_claim(wanted)) and self._may_claim():
            self._claim({channel: self.since_ns(channel) for channel in channels})
            self._claimed_s |= dict.fromkeys(channels, self._clock().monotonic_s)
            self._refresh()  # another node may have had the same idea

    def note_write_succeeded(self) -> None:
        """Say in the log, once, if the server takes writes but the claims cannot be read."""
        if self._failure and not self._has_warned:
            log.warning(
                "cannot read InfluxDB, so cannot tell if another node has a channel: %s",
                self._failure,
            )
        self._has_warned = bool(self._failure)

    def note_write_failed(self) -> None:
        """Put a failed reading down to the same outage, so that it is redone before any write."""
        if self._failure:
            self._failure, self._refresh_at_s = None, -math.inf

    def take_over(self, channel: str) -> int:
        """Claim a channel whoever has it, and return the tag from which this node will send."""
        ends_ns = [
            Selection(self._influx, kind, [{"channel": channel}]).newest_ns(
                "value", range(BEFORE_ALL + 1, AFTER_ALL)
            )
            for kind in get_args(ChannelKind)
        ]
        since_ns = max((ns + 1 for ns in ends_ns if ns is not None), default=BEFORE_ALL)
        refusal = self._claim({channel: since_ns})
        self.read()
        if not self.owns(channel):
            raise TauwatchError(f"InfluxDB did not keep the claim: {refusal or 'another is newer'}")
        return since_ns

    def _channels_to_claim(self, wanted: Collection[str]) -> list[str]:
        """Return the wanted channels that are free, or whose claim this node must renew."""
        now = self._clock()
        return [
            channel
            for channel in wanted
            if not self.foreign_claim(channel)
            and now.monotonic_s >= self._claimed_s.get(channel, -math.inf) + _CLAIM_AGAIN_S
            and (not self.owns(channel) or self._claim_day(channel) < now.utc_ns // DAY_NS)
        ]

    def _claim_day(self, channel: str) -> int:
        return self._claims[channel].made_ns // DAY_NS

    def _may_claim(self) -> bool:
        """Return whether the claims are known, or there is no use in waiting until they are."""
        if not self._failure or isinstance(self._failure, Unreadable):
            return True
        return self._clock().monotonic_s >= self._failing_since_s + _CLAIM_UNSEEN_AFTER_S

    def _refresh(self) -> None:
        """Read the claims if the server allows it, and set the time of the next reading."""
        pause_s = self._refresh_s
        try:
            self.read()
            self._failure = None
        except TauwatchError as error:  # if it is down, or the password wrong, the write will say
            if self._failure:
                pause_s = max(pause_s, _REFRESH_AFTER_FAILURE_S)
            else:
                self._failing_since_s = self._clock().monotonic_s
            self._failure = error
        self._refresh_at_s = self._clock().monotonic_s + pause_s

    def _claim(self, since_ns: Mapping[str, int]) -> str | None:
        """Write this node's claims on these channels, and return any refusal."""
        fields = {"node": self.node, "host": socket.gethostname()}
        lines = (line("owners", {"channel": c}, fields | {"since": s}) for c, s in since_ns.items())
        return self._influx.write("\n".join(lines).encode()).problem
