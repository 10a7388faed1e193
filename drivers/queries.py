"""Reading an instrument whose channels each have their own query, such as a clock's telemetry."""

import math
import re
from collections.abc import Callable
from decimal import Decimal

from ..config.channel import ChannelSettings
from ..formats.lines.plain import parse_value, split_fields
from ..model.samples import Reading
from ..model.units import SECOND_PS, as_written
from .transports.link import Link, NoReply

_LONGEST_PAUSE_S = 0.1
_LATEST_START = 0.25  # of tau0; a round that would begin later is left out

Ask = Callable[[Link, str], str]
"""Sends a query on a link, and returns its reply."""


class QueryRound:
    """The round of queries that an instrument is sent every tau0. Each is sent once a round.

    A query that gets no reply ends its round, and goes last from then on, so that it costs the
    other channels one sample. Its reply may yet come, and must never be taken for another's.
    """

    def __init__(self, ask: Ask, usual_query: str, pattern: str, spacing_s: float) -> None:
        self.pause_s = 0.0
        self.fault: str | None = None
        self._ask, self._usual_query = ask, usual_query
        self._pattern, self._spacing_s = pattern, spacing_s
        self._zero_s: float | None = None
        self._tick = -1
        self._waiting: list[str] = []  # the queries that this round has yet to send
        self._unanswered: list[str] = []  # the one that failed last comes last
        self._may_get_late_reply = False

    def read(self, link: Link, channels: list[ChannelSettings], now_s: float) -> list[Reading]:
        """Send the next query if one is due, and return a reading for each of its channels."""
        is_first = not self._waiting
        if is_first and not self._begin_round(channels, now_s):
            return []
        # An error ends the round, since the rest of it would come late.
        (query, *later), self._waiting = self._waiting, []
        try:
            if is_first:
                self._skip_stray_input(link, query)
            self._may_get_late_reply = True
            reply = self._ask(link, query)
        except NoReply:
            self.fault = f"no reply to {query}: check the query"
            self._unanswered = [*(other for other in self._unanswered if other != query), query]
            if is_first:
                raise  # the link itself may be dead
            return []
        self._waiting, self._may_get_late_reply = later, False
        if not later:
            self.fault = None
        time_ps = round(self._tick * as_written(self._spacing_s) * SECOND_PS)
        columns = {c.own_command: c.column for c in channels if self._query_of(c) == query}
        return [
            reading_in(reply, self._pattern, column)._replace(time_ps=time_ps, command=command)
            for command, column in columns.items()
        ]

    def _query_of(self, channel: ChannelSettings) -> str:
        return channel.query or self._usual_query

    def _begin_round(self, channels: list[ChannelSettings], now_s: float) -> bool:
        """Line up the queries if a round is due, and return whether one is."""
        if self._zero_s is None:
            self._zero_s = now_s
        elapsed_ticks = (now_s - self._zero_s) / self._spacing_s
        tick = max(self._tick + 1, math.ceil(elapsed_ticks - _LATEST_START))
        self.pause_s = min(max(tick - elapsed_ticks, 0) * self._spacing_s, _LONGEST_PAUSE_S)
        if self.pause_s:
            return False
        queries = dict.fromkeys(map(self._query_of, channels))
        self._tick = tick
        self._waiting = [query for query in queries if query not in self._unanswered]
        self._waiting += [query for query in self._unanswered if query in queries]
        return True

    def _skip_stray_input(self, link: Link, query: str) -> None:
        """Drop what came unasked, and any reply that is still owed from an earlier round."""
        link.discard_input()
        if self._may_get_late_reply and not link.is_bus:  # where the query has been cleared
            # Replies come in order, so once one has come and no more follow, none is owed.
            self._ask(link, query)
            link.discard_input(link.settings.timeout)


def reading_in(reply: str, pattern: str, column: int | str | None = None) -> Reading:
    """Return the reading in the part of a reply that the pattern picks, or in a column of that."""
    match = re.fullmatch(pattern, reply)
    text = (match[1] or "").strip() if match else ""
    if isinstance(column, int):
        fields = split_fields(text)
        text = fields[column - 1] if column <= len(fields) else ""
    if math.isnan(parse_value(text)):
        return Reading(reply, math.nan)
    return Reading.of(reply if column is None else text, Decimal(text))
