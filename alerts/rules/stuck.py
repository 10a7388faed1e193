"""The rule `stuck`, for a counter that repeats one reading, or a few."""

from ...model.events import Alert
from ...model.mjd import mjd_of
from ..patterns import Repetition, Run
from .rule import Rule, Spans, Update, WatchedChannel


class StuckRule(Rule):
    """An alert when the readings repeat for longer than the channel's history makes plausible."""

    name = "stuck"
    channel_state = "stuck"
    judges_clock = False

    def __init__(self, channel: WatchedChannel) -> None:
        super().__init__(channel)
        self._known: Run | None = None

    def on_rebuild(self, spans: Spans) -> None:
        self._known = self.channel.repeats.last_stuck  # it is news again only if it grows

    def on_update(self, update: Update) -> None:
        name, repeats = self.channel.name, self.channel.repeats
        if (run := repeats.last_stuck) and run != self._known:
            self._known = run
            mjd = mjd_of(run.first_ns)
            suspects = [f"channel {name}", *self.channel.blame.all_suspects()]
            if instrument := self.channel.settings.instrument:
                suspects.append(f"instrument {instrument}")
            self.fire(
                f"{name} is stuck: it has given {_described(run)} since MJD {mjd:.5f}. "
                f"Check {self.channel.settings.source}{' and its signals' if instrument else ''}",
                event_mjd=mjd,
                size=run.readings,
                suspects=suspects,
                onset_mjd=self.channel.history.around_mjd(run.first_ns, run.onset_doubt_slots),
                tau=_period_s(run, self.channel.settings.tau0),
            )
        if (alert := self.alert) and repeats.vary:
            # After a restart, the pattern may be all the history that there is.
            pattern_goes_on = _is_for_pattern(alert) and repeats.patterns.run
            if not pattern_goes_on:
                self.resolve(f"{name} has readings that vary again")

    def warnings(self, window: str, spans: Spans) -> list[str]:
        with spans(window) as span:
            if span and self.channel.repeats.last_stuck and self.channel.repeats.spoil(span):
                return ["this window holds stuck readings, so its results are not the clock's"]
        return []


def _period_s(run: Run, tau0_s: float) -> float | None:
    """Return the `tau` of the run's alert: the time in which its pattern repeats, if it has one."""
    if run.repetition is Repetition.ONE_READING:
        return None
    return tau0_s if run.repetition is Repetition.HELD else run.cycle_readings * tau0_s


def _is_for_pattern(alert: Alert) -> bool:
    """Return whether the alert is for a cycle or for held readings, and not for one reading.

    A stored alert does not name its `Repetition`, so this goes by what `_period_s` gave it.
    """
    return alert.tau is not None


def _described(run: Run) -> str:
    if run.repetition is Repetition.HELD:
        return "its readings more than once each"
    if run.repetition is Repetition.ONE_READING:
        return f"the same reading {run.readings} times"
    return f"the same {run.cycle_readings} readings again and again"
