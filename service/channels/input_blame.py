"""The search for the fault behind an alert on a computed channel, among its inputs."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from ...alerts.findings import NO_FINDING, Blame, Finding
from ...model.compliance import Check
from ...model.events import Event
from ...model.mjd import SECOND_NS
from .blame import ARRIVALS_APART_S, FaultFinder
from .changes import Change, rise_behind, shift_at
from .monitor import ChannelMonitor

_MOST_NAMED = 4  # inputs. When more have changed, these speak for the rest.


class InputFinder(Blame):
    """The search for the fault behind the alerts of the computed channel `name`.

    A sum holds no evidence of its own. So it finds the inputs that have changed, and gives the
    findings that they get. `weights` are those of the measured channels that it comes from.
    """

    def __init__(
        self,
        name: str,
        weights: Mapping[str, float],
        monitors: Callable[[], Mapping[str, ChannelMonitor]],
        finder_of: Callable[[str], FaultFinder],
    ) -> None:
        self._name, self._weights = name, weights
        self._monitors, self._finder_of = monitors, finder_of

    def all_suspects(self) -> list[str]:
        suspects: list[str] = []
        for name, monitor in self._inputs().items():
            suspects += [f"channel {name}", *(f"clock {c}" for c in monitor.settings.clocks or ())]
            if instrument := monitor.settings.instrument:
                suspects.append(f"instrument {instrument}")
        return list(dict.fromkeys(suspects))

    def for_failure(self, check: Check) -> Iterator[Finding | None]:
        yield None  # so that all channels are checked before the costly part
        if (own := self._monitors().get(self._name)) is None:
            yield NO_FINDING
            return
        end_s = (own.results.newest_tag_ns or 0) / SECOND_NS + own.settings.tau0 / 2
        yield self._find(lambda monitor, _: rise_behind(monitor, check, end_s))

    def for_jump(self, jump: Event) -> Finding:
        def whole_jump(monitor: ChannelMonitor, weight: float) -> Change | None:
            return shift_at(monitor, replace(jump, size=jump.size / weight)) if weight else None

        if (finding := self._find(whole_jump)).suspects or math.isnan(jump.size):
            return finding
        return self._find(lambda monitor, _: shift_at(monitor, replace(jump, size=math.nan)))

    def for_silence(self) -> Finding:
        if (own := self._monitors().get(self._name)) is None:
            return NO_FINDING
        least_s = (own.silent_s or math.inf) - 2 * own.settings.tau0 - ARRIVALS_APART_S
        findings = {
            name: self._finder_of(name).for_silence()
            for name, monitor in self._inputs().items()
            if monitor.silent_s is None or monitor.silent_s >= least_s
        }
        if not findings:
            return Finding((f"channel {self._name}",), "Its inputs have no new epoch in common")
        return _merged(findings, "No samples come from")

    def _inputs(self) -> dict[str, ChannelMonitor]:
        monitors = self._monitors()
        return {name: monitors[name] for name in self._weights if name in monitors}

    def _find(self, change_of: Callable[[ChannelMonitor, float], Change | None]) -> Finding:
        """Return the findings on the inputs in which `change_of` finds a change, as one."""
        findings: dict[str, Finding] = {}
        for name, monitor in self._inputs().items():
            if monitor.series.stored and (change := change_of(monitor, self._weights[name])):
                findings[name] = self._finder_of(name).for_change(change)
            if len(findings) > _MOST_NAMED:
                break
        return _merged(findings, "The change is also in") if findings else NO_FINDING


def _merged(findings: Mapping[str, Finding], opening: str) -> Finding:
    """Return one finding for those of some inputs. It names a clock only if they all agree."""
    names, (first, *others) = list(findings), findings.values()
    listed = ", ".join(names[:_MOST_NAMED]) + (" and more" if names[_MOST_NAMED:] else "")
    sentence = f"{opening} its {'inputs' if others else 'input'} {listed}"
    suspects = [suspect for finding in findings.values() for suspect in finding.suspects]
    suspects = tuple(dict.fromkeys([*suspects, *(f"channel {name}" for name in names)]))
    if first.sentence and all(other == first for other in others):
        return Finding(suspects, f"{sentence}. {first.sentence}", first.clock)
    return Finding(suspects, sentence)
