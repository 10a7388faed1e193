"""The part of `tauwatch check` for a counter behind a switch."""

import time
from threading import Event

from ...acquisition.instrument import Instrument
from ...drivers.scanning.scanner import Scanner
from ...storage.series import commit_pending
from .check_outputs import Check

_START_UP_S = 20.0
_YEAR_S = 365 * 86400
_SAME_READING_S = 0.2e-9


def scan_once(instrument: Instrument, scanner: Scanner, seconds: float | None, stop: Event) -> None:
    """Read until each channel has had a visit, or for `seconds` if that is given."""
    builders, pause_s = instrument.builders, 0.0
    visits_s = len(builders) * scanner.round.visit_s
    if not seconds and visits_s > _START_UP_S:
        print(f"One visit to each channel of {instrument.name} takes {visits_s:g} s.", flush=True)
    deadline_s = time.monotonic() + (seconds or _START_UP_S + visits_s)
    while not stop.wait(pause_s) and time.monotonic() < deadline_s:
        pause_s = instrument.step()
        commit_pending(instrument.channels)
        if scanner.fault and not any(builder.series.stored for builder in builders):
            return
        if not seconds and all(builder.series.stored or builder.rejected for builder in builders):
            return


def describe_scan(check: Check, instrument: Instrument, scanner: Scanner) -> None:
    """Add the round's timing to the instrument's result, and what casts doubt on the switch."""
    timing, builders = scanner.round, instrument.builders
    check.facts += [
        f"a round of {timing.period_s:g} s has {timing.places} places of {timing.visit_s:g} s, "
        f"and {len(builders)} are taken",
        f"each path is selected {_YEAR_S / timing.period_s:,.0f} times a year: "
        "compare that with the life of its relays",
    ]
    steps = [step for builder in builders for step in builder.channel.select or ()]
    if blind := next((step for step in steps if not (step.reply or step.query)), None):
        check.warnings.append(
            f"nothing confirms the command {blind.command!r}, so only the readings can show that "
            "it failed: if the switch can answer, give select a reply or a query"
        )
    intervals_s = [
        last.value + builder.channel.delay
        for builder in builders
        if builder.channel.kind == "phase" and (last := builder.series.last())
    ]
    if len(intervals_s) > 1 and max(intervals_s) - min(intervals_s) < _SAME_READING_S:
        check.warnings.append("all its channels read the same: check that the switch moves")
