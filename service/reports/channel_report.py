"""A stored span of a channel, as a report."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...acquisition.dmtd.state import beat_warnings
from ...analysis.clocks.clock_network import loops, pairs_needed
from ...analysis.stability.estimator import ONE_SIGMA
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
from ...model.stability import Stability
from ...storage.annotations import Annotations
from ...storage.event_log import EventLog
from ...storage.journal import Journal
from ...storage.series import Series
from ..channels.hat import SEPARABLE, separate_results
from ..channels.parts import left_out_warnings
from ..channels.span import StoredSpan, jump_sizes, steps_in, stored_span, warnings_of_joins
from .content import ReportContent
from .page import page
from .toml import as_toml, toml_value

USUAL_SLOTS, MOST_SLOTS = 3_000_000, 10_000_000  # without a start and with one; memory sets them


def channel_report(
    config: Config,
    journal: Journal,
    name: str,
    start_ns: int = BEFORE_ALL,
    end_ns: int = AFTER_ALL,
    config_file: Path = Path("CONFIG"),
    clock: Clock = host_clock,
) -> str:
    """Return the report's page for the samples from `start_ns` to `end_ns`, both included."""
    if name not in config.channels:
        raise TauwatchError(
            f"there is no channel {name!r}; there are: {', '.join(config.channels)}"
        )
    channel = config.channels[name]
    spec = config.spec_named(channel.spec)
    series, slots, warnings = _choose(journal, name, start_ns, end_ns)
    span = series and stored_span(series, channel, slots)
    is_current = not series or series.measurement == config.measurement_of(name)
    if is_current:
        warnings += config.caveats_of(name)
    else:
        channel = channel.model_copy(update={"noise": None, "resolution": None, "taus": "octave"})
        warnings.append("these samples were taken with other settings than the config now has")
    now_ns = clock().utc_ns
    if span:  # so that the command gives the same samples when more have come
        first_ns, last_ns = span.samples["tag_ns"][[0, -1]].tolist()
        start_ns = first_ns if start_ns == BEFORE_ALL else start_ns
        end_ns = last_ns if end_ns > now_ns else end_ns
    ends = {"--from": start_ns, "--to": end_ns}
    command = ["tauwatch", "report", str(config_file), name]
    command += [
        w for flag, ns in ends.items() if abs(ns) < AFTER_ALL for w in (flag, format_mjd(ns))
    ]
    content = ReportContent(
        name,
        _stability(span, channel, spec),
        span,
        command,
        facts=[("Journal", str(journal.path)), *_source(journal, channel)],
        settings=as_toml(_tables(config, name)) if is_current else "",
        corrections=list(_method(series)) if series else [],
        steps=steps_in(series, span.samples, jump_sizes(channel)) if series and span else [],
        exclusions=Annotations(journal).find("exclusion", name, start_ns, end_ns),
        joins=Annotations(journal).find("join", name, start_ns, end_ns),
        notes=Annotations(journal).find("note", name, start_ns, end_ns),
        alerts=EventLog(journal, "alert").between(name, start_ns, end_ns, -1),
    )
    content.stability.warnings += warnings
    if series:
        content.stability.warnings += beat_warnings(series, content.stability.start_mjd)
    if span and is_current:
        content.clocks = _own_stabilities(config, journal, name, span)
    content.check_spec(channel.spec, spec, channel.noise, channel.counter_noise_s)
    return page(content, now_ns)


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
    if (length := corrections.length(slots)) > MOST_SLOTS:
        raise TauwatchError(f"the span has {length} slots, and a report takes up to {MOST_SLOTS}")
    return series, slots, warnings + warnings_of_joins(series, slots)


def _stability(span: StoredSpan | None, channel: ChannelSettings, spec: Spec | None) -> Stability:
    if span is None:
        return blank(channel.measurement, Request({}), channel.gaps, channel.remove)
    window = span.window
    factors = {
        name: statistic_named(name).factors(window.measurement, channel.taus, window.points)
        for name in [*channel.statistics, *(spec.masks if spec else [])]
    }
    stability = summarise(window, Request(factors, channel.noise))
    stability.start_mjd, stability.end_mjd = map(mjd_of, span.samples["tag_ns"][[0, -1]].tolist())
    return stability


def _own_stabilities(
    config: Config, journal: Journal, name: str, span: StoredSpan
) -> list[ClockStability]:
    """Return the channel's two clocks by the cornered hat, over the time of `span`.

    The list is empty unless the channel is in a loop of clocks.
    """
    pairs = {n: (c[0], c[1]) for n, one in config.channels.items() if (c := one.clocks)}
    if not (loop := next((names for names in loops(pairs) if name in names), None)):
        return []
    names = pairs_needed({other: pairs[other] for other in loop}, pairs[name])
    statistic = next((s for s in config.channels[name].statistics if s in SEPARABLE), "oadev")

    def result(other: str) -> Stability:
        series, slots, _ = _choose(journal, other, *span.samples["tag_ns"][[0, -1]].tolist())
        if series and series.measurement != config.measurement_of(other):
            raise TauwatchError(f"{other} was measured with other settings than the config now has")
        channel = config.channels[other].model_copy(update={"statistics": [statistic]})
        its_span = span if other == name else series and stored_span(series, channel, slots)
        return _stability(its_span, channel, None)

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
        return [("Source", "imported files")]
    identity = journal.recall(f"identity {channel.instrument}")
    return [("Instrument", channel.instrument), ("Its last identity", identity or "not known")]


def _method(series: Series) -> Iterator[str]:
    """Yield the corrections that were applied, from the journal, which outlasts the config."""
    for key, value in json.loads(series.measurement.method or "{}").items():
        yield f"Applied to the readings: {key} = {toml_value(value)}."


def _tables(config: Config, name: str) -> dict[tuple[str, str], Table]:
    """Return the tables that a config needs for this channel."""
    channel = config.channels[name]
    tables: dict[tuple[str, str], Table] = {}
    if channel.instrument:
        tables["instruments", channel.instrument] = config.instruments[channel.instrument]
    tables["channels", name] = channel
    if channel.spec and (spec := config.spec_named(channel.spec)):
        tables["specs", channel.spec] = spec
    return tables
