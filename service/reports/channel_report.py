"""A stored span of a channel, as a report."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...acquisition.dmtd.state import beat_warnings
from ...analysis.clocks.clock_network import loops, pairs_needed
from ...analysis.compiled import Array
from ...analysis.kernels import add_present
from ...analysis.stability.estimator import ONE_SIGMA, Progress
from ...analysis.stability.statistics import statistic_named
from ...analysis.stability.summary import Request, blank, summarise
from ...config.channel import ChannelSettings
from ...config.schema import Config
from ...config.spec import Spec
from ...config.table import Table
from ...model.clock import Clock, host_clock
from ...model.compliance import ClockStability
from ...model.errors import TauwatchError
from ...model.mjd import AFTER_ALL, BEFORE_ALL, format_mjd, format_utc, mjd_of
from ...model.reports import Period
from ...model.stability import SEPARABLE, Stability
from ...storage.annotations import Annotations
from ...storage.event_log import Entry, EventLog
from ...storage.journal import Journal
from ...storage.series import Series
from ..channels.hat import separate_results
from ..channels.monitor import pulse_period_s
from ..channels.parts import left_out_warnings
from ..channels.span import (
    jump_sizes,
    pieces_of_span,
    read_span,
    steps_in_pieces,
    warnings_of_joins,
)
from ..channels.stored_span import StoredSpan, by_label, stored_span
from . import findings
from .auxiliary import auxiliary_parts
from .content import ReportContent
from .page import page
from .toml import as_toml, toml_value

USUAL_SLOTS = 3_000_000  # of a report that is given no start

_EARLIER_SAMPLES = 10_000  # before the span, which show how often the counter repeats by nature
_NO_CORRECTIONS = ("checksum_of_inputs", "select", "unit")  # these only tell two series apart


def channel_report(
    config: Config,
    journal: Journal,
    name: str,
    start_ns: int = BEFORE_ALL,
    end_ns: int = AFTER_ALL,
    config_file: Path = Path("CONFIG"),
    clock: Clock = host_clock,
    progress: Progress | None = None,
) -> str:
    """Return the report's page for the samples from `start_ns` to `end_ns`, both included."""
    now_ns = clock().utc_ns
    content = channel_content(
        config, journal, name, start_ns, end_ns, now_ns, config_file, progress
    )
    return channel_page(config, journal, content, now_ns)


def channel_page(config: Config, journal: Journal, content: ReportContent, now_ns: int) -> str:
    """Return the whole page of a channel's content, with the parts that need other channels."""
    name, span = content.title, content.span
    if span and span.window.measurement == config.measurement_of(name):
        content.clocks = _own_stabilities(config, journal, name, span, content.progress)
    if span and content.is_clock:
        content.auxiliary = auxiliary_parts(config, journal, name, span.ends_ns, content.progress)
        content.command += [w for part in content.auxiliary for w in ("--auxiliary", part.name)]
    return page(content, now_ns)


def channel_content(
    config: Config,
    journal: Journal,
    name: str,
    start_ns: int,
    end_ns: int,
    now_ns: int,
    config_file: Path = Path("CONFIG"),
    progress: Progress | None = None,
    period: Period | None = None,
) -> ReportContent:
    """Return the results, the events and the verdict of a span of one channel.

    With a `period`, the record is complete only if it covers all of that.
    """
    if name not in config.channels:
        raise TauwatchError(
            f"there is no channel {name!r}; there are: {', '.join(config.channels)}"
        )
    channel = config.channels[name]
    spec = config.spec_named(channel.spec)
    series, slots, warnings = _choose(journal, name, start_ns, end_ns)
    span = series and stored_span(series, channel, slots, progress)
    is_current = not series or series.measurement == config.measurement_of(name)
    if is_current:
        warnings += config.caveats_of(name)
    else:
        channel = channel.model_copy(update={"noise": None, "resolution": None, "taus": "octave"})
        warnings.append("these samples were taken with other settings than the config now has")
    if span:  # so that the command gives the same samples when more have come
        first_ns, last_ns = span.ends_ns
        start_ns = first_ns if start_ns == BEFORE_ALL else start_ns
        end_ns = last_ns if end_ns > now_ns else end_ns
    ends = {"--from": start_ns, "--to": end_ns}
    command = ["tauwatch", "report", str(config_file), name]
    command += [
        w for flag, ns in ends.items() if abs(ns) < AFTER_ALL for w in (flag, format_mjd(ns))
    ]
    content = ReportContent(
        name,
        _stability(span, channel, spec, progress),
        span,
        command,
        facts=[("Journal", str(journal.path)), *_source(journal, channel)],
        settings=as_toml(_tables(config, name)) if is_current else "",
        corrections=list(_method(series)) if series else [],
        exclusions=Annotations(journal).find("exclusion", name, start_ns, end_ns),
        joins=Annotations(journal).find("join", name, start_ns, end_ns),
        notes=Annotations(journal).find("note", name, start_ns, end_ns),
        alerts=alerts_in(journal, name, start_ns, end_ns),
        period=period,
        progress=progress,
    )
    content.stability.warnings += warnings
    if series:
        content.stability.warnings += beat_warnings(series, content.stability.start_mjd)
    if series and span and content.is_clock:
        pieces = content.pieces("listing the steps")
        content.steps = steps_in_pieces(series, pieces, jump_sizes(channel))
        content.check_spec(channel.spec, spec, channel.noise, channel.counter_noise_s)
        content.findings += _findings(config, content, series, span)
        content.findings += findings.alerts_against(content.fired, content.exclusions, start_ns)
    elif span:
        lowest, _, highest = values = _lowest_mean_and_highest(span)
        content.values = None if math.isnan(lowest) else values
        if is_current and channel.limits:
            content.findings += [
                findings.value_range(lowest, highest, channel.limits, channel.unit)
            ]
    if span and period:
        used = content.stability.samples - content.stability.excluded
        content.findings += findings.coverage(used, content.expected_samples)
    return content


def _findings(
    config: Config, content: ReportContent, series: Series, span: StoredSpan
) -> Iterator[findings.Finding]:
    """Yield the findings on a clock's samples, other than those of its spec."""
    name, channel = series.channel, config.channels[series.channel]
    spec, limits = config.spec_named(channel.spec), channel.events
    period_s, advice = pulse_period_s(config, name), "set delay and events.time_error"
    yield from findings.time_error(span, limits.time_error, spec and spec.mask, period_s, advice)
    yield from findings.offset_and_drift(content.stability, limits)
    pieces = content.pieces("looking for stuck readings")
    yield from findings.stuck_readings(pieces, _samples_before(series, int(span.slots[0])))
    for input_ in _inputs_of(config, name):  # a sum goes on changing while one input is stuck
        content.note_progress(f"looking for stuck readings in {input_}")
        for own, slots in Series.parts(series.journal, input_, *span.ends_ns):
            pieces, earlier = pieces_of_span(own, slots, False), _samples_before(own, slots.start)
            yield from findings.stuck_readings(pieces, earlier, subject=f"stuck input {input_}")


def _inputs_of(config: Config, name: str) -> list[str]:
    """Return the channels that this one is computed from, and those that they are computed from."""
    inputs = config.channels[name].combine or ()
    return list(dict.fromkeys(n for one in inputs for n in [one, *_inputs_of(config, one)]))


def _samples_before(series: Series, slot: int) -> Array:
    earliest = int(series.ending_at(slot - 1, _EARLIER_SAMPLES)["slot"].min(initial=slot))
    return read_span(series, range(earliest, slot), False, close_up=False).samples


def _lowest_mean_and_highest(span: StoredSpan) -> tuple[float, float, float]:
    """Return these three of an auxiliary channel's values that count, or NaN for each."""
    values = span.window.phase[span.window.first : span.window.stop]
    total, count = add_present(values)
    mean = total / count if count else math.nan
    return float(np.fmin.reduce(values)), mean, float(np.fmax.reduce(values))


def alerts_in(journal: Journal, name: str, start_ns: int, end_ns: int) -> list[Entry]:
    """Return the changes of the channel's alerts in the span, after those still firing before."""
    entries = EventLog(journal, "alert").between(name, BEFORE_ALL, end_ns)
    earlier = [entry for entry in entries if entry.tag_ns < start_ns]
    ended = {entry.body["id"] for entry in earlier if entry.body["state"] == "resolved"}
    return [entry for entry in entries if entry.body["id"] not in ended]


def _choose(
    journal: Journal, name: str, start_ns: int, end_ns: int
) -> tuple[Series | None, range, list[str]]:
    """Return the newest series with samples in the span, its slots, and warnings.

    Only one series is used, since no statistic mixes two.
    """
    if end_ns < start_ns:
        raise TauwatchError("the span ends before it starts")
    if not (found := Series.parts(journal, name, start_ns, end_ns)):
        return None, range(0), ["no sample is stored in this span"]
    series, slots = found[-1]
    warnings = left_out_warnings(found, format_utc)
    corrections = series.corrections()
    if start_ns == BEFORE_ALL and corrections.length(slots) > USUAL_SLOTS:
        slots = range(corrections.stored_slot(slots.stop - USUAL_SLOTS, slots[-1]), slots.stop)
        warnings.append(f"these are the newest {USUAL_SLOTS} slots; for older ones, give --from")
    return series, slots, warnings + warnings_of_joins(series, slots)


def _stability(
    span: StoredSpan | None, channel: ChannelSettings, spec: Spec | None, progress: Progress | None
) -> Stability:
    if span is None:
        return blank(channel.measurement, Request({}), channel.gaps, channel.remove)
    window = span.window
    names = [*channel.statistics, *(spec.masks if spec else [])]
    factors = {
        name: statistic_named(name).factors(window.measurement, channel.taus, window.points)
        for name in (names if window.measurement.kind != "auxiliary" else [])
    }
    stability = summarise(window, Request(factors, channel.noise), by_label(progress))
    stability.start_mjd, stability.end_mjd = map(mjd_of, span.ends_ns)
    return stability


def _own_stabilities(
    config: Config, journal: Journal, name: str, span: StoredSpan, progress: Progress | None
) -> list[ClockStability]:
    """Return the channel's two clocks by the cornered hat, over the time of `span`.

    The list is empty unless the channel is in a loop of clocks.
    """
    pairs = config.clock_pairs()
    if not (loop := next((names for names in loops(pairs) if name in names), None)):
        return []
    names = pairs_needed({other: pairs[other] for other in loop}, pairs[name])
    statistic = next((s for s in config.channels[name].statistics if s in SEPARABLE), "oadev")

    def result(other: str) -> Stability:
        series, slots, _ = _choose(journal, other, *span.ends_ns)
        if series and series.measurement != config.measurement_of(other):
            raise TauwatchError(f"{other} was measured with other settings than the config now has")
        channel = config.channels[other].model_copy(update={"statistics": [statistic]})
        its_span = (
            span if other == name else series and stored_span(series, channel, slots, progress)
        )
        return _stability(its_span, channel, None, progress)

    try:
        needed, results = [pairs[other] for other in names], list(map(result, names))
        found, warnings = separate_results(needed, results, ONE_SIGMA, np.ones(len(names)))
    except TauwatchError as error:
        found, warnings = {}, [str(error)]
    return [
        ClockStability(clock, "", names, warnings, {s: own[clock] for s, own in found.items()})
        for clock in pairs[name]
    ]


def _source(journal: Journal, channel: ChannelSettings) -> list[tuple[str, str]]:
    """Return the facts on where the channel's samples come from."""
    if channel.instrument is None:
        return [("Source", channel.formula or "imported files")]
    identity = journal.recall(f"identity {channel.instrument}")
    return [("Instrument", channel.instrument), ("Its last identity", identity or "not known")]


def _method(series: Series) -> Iterator[str]:
    """Yield the corrections that were applied, from the journal, which outlasts the config."""
    for key, value in json.loads(series.measurement.method or "{}").items():
        if key not in _NO_CORRECTIONS:
            name = "the channel's scale" if key == "own_scale" else key
            yield f"Applied to the readings: {name} = {toml_value(value)}."


def _tables(config: Config, name: str) -> dict[tuple[str, str], Table]:
    """Return the tables that a config needs for this channel."""
    tables: dict[tuple[str, str], Table] = {}
    needed = [name]
    for own_name in needed:  # which grows on the way
        channel = config.channels[own_name]
        others = [*(channel.combine or ()), *channel.auxiliary]
        if channel.instrument:
            tables["instruments", channel.instrument] = config.instruments[channel.instrument]
            # Each column of an instrument's lines needs its channel.
            others += [n for n, c in config.channels_of(channel.instrument).items() if c.column]
        tables["channels", own_name] = channel
        if channel.spec and (spec := config.spec_named(channel.spec)):
            tables["specs", channel.spec] = spec
        needed += [other for other in dict.fromkeys(others) if other not in needed]
    return tables
