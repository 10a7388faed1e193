"""The rule `stuck`, for a counter that repeats one reading."""

from ...model.mjd import mjd_of
from ..repeats import Run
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
            self.fire(
                f"{name} is stuck: it has given the same reading {run.readings} times since MJD "
                f"{mjd:.5f}. Check instrument {self.channel.settings.instrument} and its signals",
                event_mjd=mjd,
                size=run.readings,
                suspects=[f"channel {name}", f"instrument {self.channel.settings.instrument}"],
                onset_mjd=self.channel.history.around_mjd(run.first_ns, slots=1),
            )
        if self.alert and repeats.vary:
            self.resolve(f"{name} has readings that vary again")

    def warnings(self, window: str, spans: Spans) -> list[str]:
        with spans(window) as span:
            if span and self.channel.repeats.last_stuck and self.channel.repeats.spoil(span):
                return ["this window holds stuck readings, so its results are not the clock's"]
        return []
