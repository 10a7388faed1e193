"""The base classes of drivers whose instrument takes one reading each time it is asked."""

import math
from abc import abstractmethod
from typing import TypeVar

from ..formats.lines.plain import parse_value
from ..model.mjd import SECOND_NS
from ..model.samples import BREAK, Reading
from ..model.units import SECOND_PS, as_written
from .counter import (
    NO_SIGNAL,
    CounterSettings,
    identify,
    parse_count,
    query_count,
    send_setup,
)
from .driver import InstrumentFault
from .link_driver import AnyLinkSettings, LinkDriver
from .polled_settings import Pace
from .transports.link import Link
from .transports.port import LinkError

LOST_SETTINGS = "it has lost its settings, and is being set up again"

_POWER_ON = 128  # in the event status register
_LONGEST_PAUSE_S = 0.1
_PAST_THE_SECOND_S = 0.75
_GRACE_S = 1.0  # so that an instrument's own time-out, with its reply, comes before the host's

AnyCounter = TypeVar("AnyCounter", bound=CounterSettings)


class Polled(LinkDriver[AnyLinkSettings]):
    """A driver that asks for each reading. A subclass gives `set_up`, `pace` and `query`.

    With pulses, the instrument is armed again as soon as it answers. By the timer, it is asked
    every tau0. The status is asked for with each reading, so that none is kept from an instrument
    that has lost its settings or its reference.
    """

    models = ""  # a pattern for its identity
    query = "READ?"
    status_queries: tuple[str, ...] = ()  # `fault_in_status` gets their answers
    reset_events = _POWER_ON  # the event status bits that mean that its settings may be lost
    is_ieee488 = True  # if false, it is set up blindly, and its first reading is dropped
    is_on_request = False  # if so, a scan asks for each reading, and judges its timing

    def __post_init__(self) -> None:
        super().__post_init__()
        self.reading_timeout_s = max(3 * self.measurement.tau0_s, 3)
        self.reply_timeout_s = self.reading_timeout_s + _GRACE_S
        self.is_set_up = False
        self._asked_s: float | None = None
        self._zero_s: float | None = None  # of the timer
        self._tick = -1
        self._late_in_a_row = 0
        self._failure: LinkError | None = None
        self._break_pending = self._drop_next = self._is_requested = False

    @abstractmethod
    def set_up(self, link: Link) -> None:
        """Send the settings for `self.measurement`."""

    @property
    @abstractmethod
    def pace(self) -> Pace:
        """The source of the readings' spacing: the input's pulses, or the host's timer."""

    def identify(self, link: Link) -> str:
        """Return the instrument's identity, or raise InstrumentFault if it is another model."""
        return identify(link, self.models)

    def configure(self, link: Link) -> None:
        """Send the driver's settings, and then the config's `setup`."""
        self.set_up(link)
        send_setup(link, self.is_ieee488)

    def arm(self, link: Link) -> None:
        """Ask for the next reading and the status, without waiting."""
        status = ["*ESR?", *self.status_queries] if self.is_ieee488 else []
        link.ask(";".join([self.query, *status]), self.reply_timeout_s)

    def collect(self, link: Link) -> str | None:
        """Return the reply with the reading and the status, or None if it has not come yet."""
        return link.reply()

    def can_abandon_reading(self, link: Link) -> bool:
        """Return whether a reading that never came leaves no reply on its way to the next link."""
        return link.is_bus  # where the query will be cleared

    def parse(self, text: str) -> list[Reading]:
        """Return the readings in the answer to `query`."""
        return [Reading(text, parse_value(text))]

    def fault_in_status(self, *status: int) -> str | None:
        """Return what is wrong with the reading, by the answers to `status_queries`, or None."""

    def idle(self, link: Link) -> None:
        """Do any checks that are needed between readings. This is called while the timer runs."""

    def request_reading(self) -> None:
        """Have the next poll ask for a reading, if readings are taken on request."""
        self._is_requested = True

    @property
    def is_measuring(self) -> bool:
        """Whether a reading has been requested or asked for, and has not come yet."""
        return self._is_requested or self._asked_s is not None

    def start(self, link: Link) -> None:
        link.clear()
        # Reading the event register clears it, so a reply that was lost may have held bad news.
        was_set_up, self.is_set_up = self.is_set_up and self._asked_s is None, False
        self._asked_s, self._failure, self._drop_next = None, None, not self.is_ieee488
        if self.is_ieee488:
            earlier, self.identity = self.identity, self.identify(link)
            was_set_up &= earlier == self.identity
            # Not at every new link, since a reset works its relays.
            if was_set_up and not query_count(link, "*ESR?") & self.reset_events:
                self.is_set_up = True
                return
        self.configure(link)
        self.is_set_up = self._break_pending = True

    def read(self, link: Link) -> list[Reading]:
        if self._failure:
            raise self._failure
        self._arm_if_due(link)
        if self._asked_s is None:
            self.idle(link)
            return []
        reply, took_s = self.collect(link), self.now_s - self._asked_s
        if reply is None:
            if took_s < self.reply_timeout_s or self.is_on_request:
                return []
            if self.can_abandon_reading(link):
                self._asked_s = None
            raise InstrumentFault(self.no_reply_fault)
        readings = self._check_timing(self._readings(reply), took_s)
        self._asked_s = None
        if readings and self._break_pending:
            readings, self._break_pending = [BREAK, *readings], False
        try:
            self._arm_if_due(link)
        except LinkError as error:
            self._failure = error  # once these readings are safe
        return readings

    @property
    def no_reply_fault(self) -> str:
        """The fault to report when no reading comes in time."""
        return NO_SIGNAL

    def check_for_reset(self, events: int) -> None:
        """Raise InstrumentFault if the event status register says that the settings may be lost."""
        if events & self.reset_events:
            self.is_set_up = False
            raise InstrumentFault(LOST_SETTINGS)

    def _arm_if_due(self, link: Link) -> None:
        self.pause_s, now_s = 0.0, self.now_s
        if self._asked_s is not None:
            return
        if self.is_on_request:
            if not self._is_requested:
                return
            self._is_requested = False
        elif self.pace == "timer":
            spacing_s = self.measurement.tau0_s
            if self._zero_s is None:
                self._zero_s = now_s + self._until_first_tick_s()
            # A reading taken well after its time would be off the grid: wait for the next.
            tick = max(self._tick + 1, math.ceil((now_s - self._zero_s) / spacing_s - 0.1))
            if (early_s := self._zero_s + tick * spacing_s - now_s) > 0:
                self.pause_s = min(early_s, _LONGEST_PAUSE_S)
                return
            self._tick = tick
        self._asked_s = now_s
        self.arm(link)

    def _until_first_tick_s(self) -> float:
        """Return the wait for the timer's grid. Only phase can go on from before a restart."""
        if not (self.keeps_utc_grid and self.measurement.kind == "phase"):
            return 0.0
        spacing_s = self.measurement.tau0_s
        # A little early, so that a poll does not race the pulse that marks UTC's second.
        return (_PAST_THE_SECOND_S - self.clock().utc_ns / SECOND_NS) % spacing_s

    def _readings(self, reply: str) -> list[Reading]:
        """Return the readings in a reply, after checking the status that came with them."""
        problem = None
        if self.is_ieee488:
            count = 1 + len(self.status_queries)
            fields = reply.split(";")
            events, *status = (parse_count(field, self.query) for field in fields[-count:])
            if len(fields) not in (count, count + 1):
                raise LinkError(f"the reply to {self.query} is garbled: {reply[:40]!r}")
            self.check_for_reset(events)
            reply, problem = "".join(fields[:-count]).strip(), self.fault_in_status(*status)
        if self._drop_next:
            self._drop_next = False
            return []
        readings = [Reading(reply, math.nan)] if problem else self.parse(reply)
        if problem or any(not math.isnan(reading.value) for reading in readings):
            self.fault = problem
        return readings

    def _check_timing(self, readings: list[Reading], took_s: float) -> list[Reading]:
        """Return `readings` with the timer's time, if it is used, and as NaN if they came late.

        A late reply may be of any moment since it was asked for, unless all come as slowly.
        """
        if self.is_on_request or all(
            r.time_ps is not None or math.isnan(r.value) for r in readings
        ):
            return readings
        spacing_s = usual_s = self.measurement.tau0_s
        if self.pace == "timer":
            time_ps = round(self._tick * as_written(spacing_s) * SECOND_PS)
            readings = [reading._replace(time_ps=time_ps) for reading in readings]
            usual_s = self.measurement.gate_s or 0
        before = self._late_in_a_row
        self._late_in_a_row = before + 1 if took_s > usual_s + spacing_s / 2 + 0.05 else 0
        self._break_pending |= (before > 1) != (self._late_in_a_row > 1)
        if self._late_in_a_row == 1:
            return [reading._replace(value=math.nan) for reading in readings]
        return readings


class PolledCounter(Polled[AnyCounter]):
    """A polled driver with a counter's settings. Frequency is always paced by the timer."""

    reads_intervals = True

    @property
    def pace(self) -> Pace:
        return self.settings.pace if self.measurement.kind == "phase" else "timer"
