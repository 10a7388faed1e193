"""The check of the host's clock against the stored record, its own past and instruments' tags."""

import math
import threading
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from ..model.clock import Clock, Instant
from ..model.errors import TauwatchError
from ..model.mjd import DAY_NS, FUTURE_NS, LONGEST_STOP_NS, SECOND_NS, format_utc
from ..model.samples import IMPORTED, TAG_IN_DOUBT
from ..storage.journal import Journal
from ..storage.schema import keep_state
from ..storage.series import catalogue
from ..storage.write_queue import WriteQueue
from .witnesses import Witness, Witnesses

SETTLING_S = 900.0  # after a start, in which NTP is expected to set a clock that booted wrong

_EARLIEST_NS = 1_577_836_800 * SECOND_NS  # 2020; a host that has lost its date says less
_LIKELY_STOP_NS = 300 * DAY_NS  # up to this, a lab that was off is likelier than a wrong year
_LONGEST_WAIT_S, _SETTLING_WAIT_S = 86400.0, 60.0  # before a leap that has lasted is believed
_SAVE_EVERY_S = 60.0
_STATE, _CONFIRMED = "host clock", "host clock confirmed"
_ADVICE = "correct the clock that is wrong, or run `tauwatch trust-clock` if the host's is right"


class HostTime(NamedTuple):
    """The time to date samples by, and how far it can be trusted."""

    now: Instant
    is_in_doubt: bool = False  # another clock disputes it
    is_on_line: bool = True  # it goes on from the record's time, so it can count a gap's slots


def confirm_host_clock(journal: Journal, now_ns: int) -> None:
    """Record a person's word that the host's clock is right. A running service sees it at once."""
    if now_ns < _EARLIEST_NS:
        raise TauwatchError(f"the host's clock says {format_utc(now_ns, 0)}: set it first")
    journal.remember(_CONFIRMED, now_ns)


class HostClockCheck:
    """The judge of whether the host's UTC can be believed.

    It keeps a time line: the last time that was believed, counted on by the monotonic clock. While
    the host's clock has leapt away from that line, or an instrument's tags contradict it, it is in
    doubt. `keep_s` is that of retention, if it is on.
    """

    def __init__(self, journal: Journal, clock: Clock, keep_s: float | None = None) -> None:
        self._journal = journal
        self._clock = clock
        self._lock = threading.Lock()
        now, saved = clock(), journal.recall(_STATE) or {}
        known_ns = _last_known_ns(journal, saved.get("utc_ns"), now.utc_ns, keep_s)
        self._line = None if known_ns is None else Instant(known_ns, now.monotonic_s)
        self._is_stop_counted = False  # until it is, the line is only the earliest that it can be
        # Time that passed by the host's word alone. It ages no sample until as much has been run.
        self._unconfirmed_ns: int = saved.get("unconfirmed_ns", 0)
        self._gained_ns = self._unconfirmed_ns  # by leaps, which may yet be taken back
        self._witnesses = Witnesses(now, saved.get("overruled_ns", {}))
        self._leap: Instant | None = None  # its size, and when it was first seen
        self._settled_s = now.monotonic_s + SETTLING_S
        self._save_at_s = -math.inf
        self._take_confirmation()
        self.time()  # which counts the stop, so that any later leap is seen as one

    def time(self) -> HostTime:
        """Return the best time to date samples by."""
        with self._lock:
            now = self._clock()
            is_disputed = self._witnesses.dispute(now)
            if self._is_believed(now, is_disputed):
                self._believe(now)
                return HostTime(now, is_disputed)
            return self._best_guess(now)

    def problem(self) -> str | None:
        """Return a message that says which clocks disagree, or None if all agree."""
        self.time()
        with self._lock:
            now = self._clock()
            if dissent := self._witnesses.dissent(now):
                channel = min(dissent)
                theirs = format_utc(now.utc_ns + dissent[channel], 0)
                other = f"the tags of {channel} say {theirs}"
            elif self._leap is None:
                return None
            elif self._line is None:
                other = "that cannot be"
            elif self._is_stop_counted:
                other = f"it has leapt there from {format_utc(self._line_ns(now), 0)}"
            else:
                other = f"the record ends at {format_utc(self._line.utc_ns, 0)}"
        return f"the host's clock says {format_utc(now.utc_ns, 0)}, but {other}: {_ADVICE}"

    def ageing_time_ns(self) -> int | None:
        """Return the time from which the samples' ages count, or None while clocks disagree."""
        if self.problem():
            return None
        with self._lock:
            return self._line and self._line.utc_ns - self._unconfirmed_ns

    def hear(self, channel: str, witness: Witness) -> None:
        """Take note of the time by one channel's tags."""
        with self._lock:
            self._witnesses.hear(channel, witness)

    def keep_up(self, writes: WriteQueue, is_stopping: bool = False) -> None:
        """Look for a person's confirmation, and now and then store the time line."""
        with suppress(TauwatchError):  # a journal that fails has an alert of its own
            is_confirmed = self._take_confirmation()
            now = self.time().now
            if self._leap or not (is_confirmed or is_stopping or now.monotonic_s > self._save_at_s):
                return
            self._save_at_s = now.monotonic_s + _SAVE_EVERY_S
            state = {
                "utc_ns": now.utc_ns,
                "unconfirmed_ns": self._unconfirmed_ns,
                "overruled_ns": self._witnesses.overruled_ns,
            }
            writes.put(partial(keep_state, name=_STATE, state=state))

    def _take_confirmation(self) -> bool:
        """Believe the host's clock if a person has confirmed it, and return whether one has."""
        if (confirmed_ns := self._journal.recall(_CONFIRMED)) is None:
            return False
        self._journal.remember(_CONFIRMED, None)
        with self._lock:
            now = self._clock()
            if not -FUTURE_NS <= now.utc_ns - confirmed_ns <= LONGEST_STOP_NS:
                return False  # it was a word about another time
            was_contradicted = self._witnesses.overrule(now)
            self._believe(now)
            if self._unconfirmed_ns <= _LIKELY_STOP_NS and not was_contradicted:  # people err too
                self._unconfirmed_ns = 0
        return True

    def _line_ns(self, now: Instant) -> int:
        return self._line.counted_on(now.monotonic_s) if self._line else now.utc_ns

    def _is_believed(self, now: Instant, is_disputed: bool) -> bool:
        """Return whether the host's clock is on the time line, or has earned a new one."""
        leap_ns = now.utc_ns - self._line_ns(now)
        is_possible = now.utc_ns >= _EARLIEST_NS
        furthest_ns = FUTURE_NS if self._is_stop_counted else LONGEST_STOP_NS
        undone_ns = self._gained_ns if now.monotonic_s < self._settled_s else self._unconfirmed_ns
        is_taken_back = self._gained_ns > max(LONGEST_STOP_NS, 10 * abs(leap_ns + self._gained_ns))
        if is_possible and (is_taken_back or -undone_ns - FUTURE_NS <= leap_ns <= furthest_ns):
            return True
        if self._leap is None or abs(leap_ns - self._leap.utc_ns) > FUTURE_NS:
            self._leap = Instant(leap_ns, now.monotonic_s)
        if is_disputed or not is_possible:
            return False
        wait_s = min(abs(leap_ns) / SECOND_NS, _LONGEST_WAIT_S)
        if self._leap.monotonic_s < self._settled_s and 0 < leap_ns <= LONGEST_STOP_NS:
            wait_s = _SETTLING_WAIT_S
        return self._witnesses.second(now) or now.monotonic_s >= self._leap.monotonic_s + wait_s

    def _believe(self, now: Instant) -> None:
        if self._line:
            ran_ns = round((now.monotonic_s - self._line.monotonic_s) * SECOND_NS)
            leap_ns = now.utc_ns - self._line_ns(now)
            self._unconfirmed_ns = max(0, self._unconfirmed_ns + leap_ns - ran_ns)
            self._gained_ns = max(0, self._gained_ns + leap_ns)
        self._line, self._leap, self._is_stop_counted = now, None, True

    def _best_guess(self, now: Instant) -> HostTime:
        """Return the likelier of the host's time and the line's, when the two disagree."""
        by_line = now._replace(utc_ns=self._line_ns(now))
        if self._is_stop_counted and self._leap and self._leap.monotonic_s >= self._settled_s:
            return HostTime(by_line, is_in_doubt=True)
        if not self._is_stop_counted and 0 < now.utc_ns - by_line.utc_ns <= _LIKELY_STOP_NS:
            return HostTime(now, is_in_doubt=True)
        is_host_behind = now.utc_ns < _EARLIEST_NS or 0 < by_line.utc_ns - now.utc_ns < DAY_NS
        return HostTime(by_line if is_host_behind else now, is_in_doubt=True, is_on_line=False)


def _last_known_ns(
    journal: Journal, saved_ns: int | None, now_ns: int, keep_s: float | None
) -> int | None:
    """Return the time that the journal last knew of, or None if it has no word to say."""
    every_series = catalogue(journal)
    newest = journal.samples(lambda store: [store.last(id_, 1) for id_ in every_series])
    ignored = TAG_IN_DOUBT if keep_s else TAG_IN_DOUBT | IMPORTED
    tags_ns = [ns for one in newest for ns in one["tag_ns"][one["flags"] & ignored == 0].tolist()]
    if (end_ns := max(tags_ns, default=None)) is None:
        return saved_ns
    if saved_ns is None:
        # Its tags may always have been old ones, so their age counts only where it would cost them.
        return end_ns if keep_s or end_ns > now_ns else None
    would_all_expire = keep_s and now_ns - end_ns > keep_s * SECOND_NS
    return min(end_ns, saved_ns) if would_all_expire else saved_ns
