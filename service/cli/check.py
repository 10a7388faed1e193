"""`tauwatch check`: trying everything that a config names, and saying what to correct."""

import io
import tempfile
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path
from statistics import median
from threading import Event

from ...acquisition.instrument import Instrument
from ...acquisition.sample_builder import SampleBuilder
from ...acquisition.slots.copied import CopiedSlots
from ...config.schema import Config
from ...drivers.replay import transcript_lines
from ...drivers.scanning.scanner import Scanner
from ...drivers.sources.file import FileSettings
from ...drivers.sources.influxdb_layout import InfluxSourceSettings
from ...drivers.sources.lines import LineSource
from ...drivers.sources.log_files import log_files
from ...drivers.transports.transcript import Transcript
from ...model.errors import TauwatchError
from ...model.samples import Sample
from ...model.units import rough_duration, with_unit
from ...storage.folder import is_in_use
from ...storage.journal import Journal
from ...storage.series import Series, commit_pending
from ..runtime.errors import naming_errors
from .check_advice import check_advice
from .check_computed import check_channels_without_instrument
from .check_costs import check_disk, check_memory, this_machine
from .check_outputs import Check, check_settings, store_checks
from .check_scan import describe_scan, scan_once

_FIRST_READING_S = 20.0  # a TICC takes 14 s to start
_AFTER_FIRST_READING_S = 12.0
_SAMPLES_SHOWN = 3
_LARGEST_OFFSET = 2e-4  # twice that of a poor crystal
_IDLE_LOG_S, _IDLE_LOG_SAMPLES = 600.0, 5  # a logger may buffer its lines for minutes
_LINK_ADVICE = {
    "Connection refused": "check the address and port, and that nothing else is connected to it",
    "No such file": "check its cable, and its name under /dev/serial/by-id",
    "no reply": "check its address, its power, its terminators, and on a serial port the baud rate",
    "nothing answers": "check its GPIB address, its cable and its power",
    "expected": "check the resource, or name the driver for what was found",
}


def print_check(config: Config, seconds: float | None, transcript_file: Path | None) -> bool:
    """Run and print every check, and return whether all passed.

    Nothing is stored in the lab's journal.
    """
    if is_in_use(config.service.data_dir):
        raise TauwatchError(
            f"tauwatch is running on {config.service.data_dir}, and a check would disturb its "
            f"instruments: stop it first, or see http://{config.service.listen}"
        )
    transcripts = {name: Transcript() for name in config.instruments}
    with naming_errors(transcript_file, OSError):
        saved = transcript_file.open("w", encoding="utf-8") if transcript_file else io.StringIO()
    print("Taking a few readings...", flush=True)
    problems = warnings = 0
    with saved, closing(_run_checks(config, seconds, transcripts)) as checks:
        try:
            for check in checks:
                print(check, flush=True)
                problems += len(check.problems)
                warnings += len(check.warnings)
        finally:
            saved.writelines(transcript_lines(config, transcripts))
    if problems:
        print(f"To mend: {problems}")
    else:
        print(f"Nothing to mend. Warnings: {warnings}" if warnings else "All is well.")
    return not problems


def _run_checks(
    config: Config, seconds: float | None, transcripts: dict[str, Transcript]
) -> Generator[Check, None, None]:
    """Yield the results for the settings, the costs, the instruments and the stores, in turn."""
    stop = Event()
    with (
        tempfile.TemporaryDirectory() as folder,
        Journal(Path(folder)) as scratch,
        ThreadPoolExecutor(len(config.instruments) + 2) as pool,
    ):
        try:
            # All at once, as in the service, so that a crowded bus shows.
            trials = [
                pool.submit(
                    _check_instrument, config, name, scratch, seconds, transcripts[name], stop
                )
                for name in config.instruments
            ]
            stores = list(map(pool.submit, store_checks(config)))
            yield from check_settings(config, scratch)
            yield from check_advice(config)
            machine = this_machine(config.service.data_dir)
            yield check_memory(config, machine)
            yield check_disk(config, machine)
            for trial in trials:
                yield from trial.result()
            yield from check_channels_without_instrument(config)
            yield from (store.result() for store in stores)
        finally:
            stop.set()


def _check_instrument(
    config: Config,
    name: str,
    scratch: Journal,
    seconds: float | None,
    transcript: Transcript,
    stop: Event,
) -> list[Check]:
    """Take a few readings, and return the instrument's result and then its channels'."""
    settings = config.instruments[name]
    check = Check(f"instrument {name}: {settings.driver} at {settings.place}")
    channels = [
        Series.current(scratch, c, config.measurement_of(c)) for c in config.channels_of(name)
    ]
    if not channels:
        check.facts.append("no channel names it, so it is not opened")
        return [check]
    instrument, began_s = Instrument(config, channels, transcript=transcript), time.monotonic()
    scanner = instrument.driver if isinstance(instrument.driver, Scanner) else None
    try:
        if scanner:
            scan_once(instrument, scanner, seconds, stop)
        else:
            _read_for_a_while(instrument, seconds, stop)
        problem = instrument.driver.fault
    except TauwatchError as error:
        problem = str(error).removeprefix(f"{settings.place}: ")
    finally:
        instrument.close()
        commit_pending(channels)
    if instrument.driver.identity:
        check.facts.append(instrument.driver.identity)
    if scanner:
        describe_scan(check, instrument, scanner)
    if isinstance(settings, FileSettings) and not problem:
        check.warnings += _idle_log_warnings(settings, instrument.driver.measurement.tau0_s)
    if problem:
        transcript.note("#", problem.encode())
        advice = [text for symptom, text in _LINK_ADVICE.items() if symptom in problem]
        if isinstance(instrument.driver, LineSource):  # it has no link, and is named in the title
            problem, advice = problem.removeprefix(f"{settings.place}: "), []
        check.problems.append(": ".join([problem.rstrip(": ."), *advice]))
    waited_s = time.monotonic() - began_s
    worth_checking = [i for i in instrument.builders if not problem or i.series.stored]
    return [check, *(_check_channel(instrument, builder, waited_s) for builder in worth_checking)]


def _idle_log_warnings(settings: FileSettings, tau0_s: float) -> list[str]:
    """Return a warning if the log has stopped growing, which its old lines would hide."""
    with suppress(OSError, ValueError):  # it is being rotated, so its logger is alive
        idle_s = time.time() - max(file.modified_ns for file in log_files(settings.path)) / 1e9
        if idle_s > _IDLE_LOG_S + _IDLE_LOG_SAMPLES * tau0_s:
            idle = rough_duration(idle_s)
            return [f"nothing has been written to it for {idle}: check that its logger is running"]
    return []


def _read_for_a_while(instrument: Instrument, seconds: float | None, stop: Event) -> None:
    """Read until each channel's spacing is known, the readings have stopped, or time is up."""
    builders = instrument.builders
    slowest_s = min(max(builder.channel.tau0 for builder in builders), 20)
    began_s = last_sample_s = time.monotonic()
    polls = 0  # an InfluxDB source has given all that it has by the second one
    deadline_s, stored, pause_s = began_s + (seconds or _FIRST_READING_S + 2 * slowest_s), 0, 0.0
    while not stop.wait(pause_s) and (now_s := time.monotonic()) < deadline_s:
        pause_s, polls = instrument.step(), polls + 1
        commit_pending(instrument.channels)
        if instrument.driver.fault and not instrument.connected:
            return
        if (count := sum(builder.series.stored for builder in builders)) > stored:
            if not stored and not seconds:
                deadline_s = now_s + _AFTER_FIRST_READING_S + 3 * slowest_s
            stored, last_sample_s = count, now_s
        known = all(i.slots.meter.spacing_s and i.series.stored >= _SAMPLES_SHOWN for i in builders)
        known |= polls >= 2 and isinstance(instrument.settings, InfluxSourceSettings)
        if not seconds and (known or (stored and now_s > last_sample_s + 3 + 3 * slowest_s)):
            return


def _check_channel(instrument: Instrument, builder: SampleBuilder, waited_s: float) -> Check:
    channel, samples = builder.channel, builder.series.newest(1000)
    check = Check(f"channel {builder.series.channel}: {channel.kind}, tau0 {channel.tau0:g} s")
    facts = check.facts
    unit = "s" if channel.kind == "phase" else channel.unit
    for sample in samples[-_SAMPLES_SHOWN:]:
        facts.append(f"{sample.reading}  ->  {with_unit(f'{sample.value:.12g}', unit)}")
    if samples and channel.limits:
        low, high = channel.limits
        if not low <= samples[-1].value <= high:
            check.warnings.append(f"its value is outside its limits, {low:g} to {high:g}")
    spacing_s = builder.slots.meter.spacing_s or builder.slots.meter.rough_spacing_s
    if channel.select:  # one visit says nothing of the spacing
        if not (samples or builder.rejected):
            facts.append("note: it was not visited in this time")
        check.problems += filter(None, [builder.problem])
        return check
    if samples:
        apart = f"readings {spacing_s:.4g} s apart" if spacing_s else "spacing not yet known"
        missing = samples[-1].slot - samples[0].slot + 1 - len(samples)
        facts.append(f"{builder.series.stored} samples, {missing} missing; {apart}")
    facts += [f"note: {caveat}" for caveat in instrument.settings.caveats(channel)]
    if builder.beat_hz:
        facts.append(f"the beat is measured as {builder.beat_hz:.7g} Hz")
    elif builder.measures_beat and samples:
        facts.append("note: the beat is not measured yet; that can take minutes, or a spillover")
    check.warnings += builder.warnings
    if builder.rejected:
        facts.append(f"{builder.rejected} rejected, the last {builder.last_rejected[:60]!r}")
    if problem := _first_problem(instrument, builder, samples, spacing_s):
        check.problems.append(problem)
    elif not samples and isinstance(settings := instrument.settings, InfluxSourceSettings):
        address = settings.address_of(builder.series.channel, channel.kind)
        check.problems.append(f"InfluxDB has no {address}: check the channel's name and kind")
    elif not samples:
        advice = "check its signals, its driver, and that it is sending"
        if isinstance(settings := instrument.settings, FileSettings):
            advice = "check that its logger is running"
            if not settings.tagged:
                advice += '. Old lines are read only if columns has "mjd"'
        check.problems.append(f"no sample in {waited_s:.0f} s: {advice}")
    return check


def _first_problem(
    instrument: Instrument, builder: SampleBuilder, samples: list[Sample], spacing_s: float | None
) -> str | None:
    """Return the channel's first problem, or None. Later ones would only follow from it."""
    channel, settings = builder.channel, instrument.settings
    expected_s, is_phase = channel.readings.tau0_s, channel.kind == "phase"
    if isinstance(builder.slots, CopiedSlots):
        expected_s = channel.tau0
        if builder.slots.problem:
            return f"{builder.slots.problem}: give it the same tau0, gate and reduce"
    if builder.rejected > builder.series.stored:
        keys = [
            key for key in ("columns", "pattern", "measurement", "field") if hasattr(settings, key)
        ]
        if settings.place.upper().startswith("ASRL"):
            keys.append("baud_rate")
        return f"most readings are rejected: check {', '.join(['driver', *keys])}"
    if spacing_s and (builder.slots.meter.off or not 0.8 < spacing_s / expected_s < 1.2):
        advice = "correct tau0" + (" and reduce" if channel.reduce else "")
        if spacing_s < expected_s and not channel.reduce:
            advice += ", or use reduce"
            if is_phase and getattr(settings, "pace", None) == "pulses":
                advice += ', or set pace = "timer" if its inputs are not pulses'
        advice += builder.beat_advice(spacing_s)
        return f"readings come every {spacing_s:.4g} s, not {expected_s:g} s: {advice}"
    if builder.problem:
        return f"{builder.problem}: check its signal, or the channel's inputs"
    if channel.is_auxiliary:
        return None
    if len(samples) > 5 and samples[-1].segment - samples[0].segment > len(samples) / 2:
        return "its phase keeps breaking, so there would be no results: check wrap or dmtd"
    rates = [(b.value - a.value) / channel.tau0 / (b.slot - a.slot) for a, b in pairwise(samples)]
    offsets = rates if is_phase else [sample.value for sample in samples]
    if offsets and (y := median(map(abs, offsets))) > _LARGEST_OFFSET:
        keys = "the readings' unit and scale, or dmtd" if is_phase else "nominal, or scale"
        return f"a fractional frequency of {y:.3g} is no clock's: check {keys}"
    return None
