"""The file that `tauwatch check --transcript` writes, and its replay against today's drivers."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..config.channel import ChannelSettings
from ..config.schema import Config, InstrumentSettings
from ..model.errors import TauwatchError
from ..model.samples import Reading
from ..model.text import read_text
from .driver import Driver, InstrumentFault
from .link_driver import LinkDriver
from .registry import DRIVER_SETTINGS, make_driver
from .scanning.scanner import Scanner
from .transports.playback import Playback
from .transports.port import LinkError
from .transports.transcript import Entry, Transcript, parse_entry, reading_texts

_HEADER = re.compile(r"\[(?P<table>instruments|channels)\.(?P<name>.+?)\] (?P<keys>\{.*)")
_SHORTEST_STEP_S = 0.01
_MOST_IDLE_STEPS = 20_000  # in which the driver neither sends nor reads: at least 200 s


@dataclass
class Recording:
    """One instrument's part of a transcript file."""

    name: str
    settings: InstrumentSettings
    channels: list[ChannelSettings] = field(default_factory=list)
    entries: list[tuple[int, Entry]] = field(default_factory=list)  # each with its line's number

    @property
    def readings(self) -> list[tuple[int, str]]:
        """The readings that the driver made at the time, each with its line's number."""
        return [(n, entry.data.decode("latin-1")) for n, entry in self.entries if entry.mark == "="]


def transcript_lines(config: Config, transcripts: Mapping[str, Transcript]) -> Iterator[str]:
    """Yield the lines of a transcript file: each instrument's settings, then its conversation."""
    for name, settings in config.instruments.items():
        tables = {f"instruments.{name}": settings}
        tables |= {f"channels.{n}": channel for n, channel in config.channels_of(name).items()}
        for title, table in tables.items():
            yield f"[{title}] {table.model_dump_json(exclude_unset=True)}\n"
        yield from transcripts[name]


def read_recordings(path: Path) -> list[Recording]:
    """Return the recordings in a transcript file, or raise an error that names the bad line."""
    recordings: list[Recording] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        try:
            _add_line(recordings, number, line.strip(), path.parent)
        except ValidationError as error:
            detail = error.errors()[0]
            key = ".".join(map(str, detail["loc"])) or "settings"
            problem = detail["msg"].removeprefix("Value error, ")
            raise TauwatchError(f"{path}: line {number}: {key}: {problem}") from None
        except (ValueError, RecursionError) as error:
            raise TauwatchError(f"{path}: line {number}: {error}") from None
    recordings = [recording for recording in recordings if recording.channels]
    for recording in recordings:
        try:
            recording.settings.check(recording.channels)
        except ValueError as error:
            raise TauwatchError(f"{path}: instruments.{recording.name}: {error}") from None
    if not recordings:
        raise TauwatchError(f"{path} holds no instrument: make it with tauwatch check --transcript")
    return recordings


def replay(recording: Recording) -> str | None:
    """Play the instrument's side to its driver, and return the first difference, or None."""
    playback = Playback(recording.entries)
    driver = make_driver(recording.settings, recording.channels, playback.clock)
    if isinstance(driver, LinkDriver | Scanner):
        readings = _converse(driver, playback)
    else:
        readings = []
        for number, entry in recording.entries:
            try:
                readings += driver.parse_message(entry.data) if entry.mark == "<" else []
            except (ValueError, TypeError, LookupError, RecursionError):
                return f"line {number}: the driver cannot have received this"
    if playback.difference:
        return playback.difference
    for then, now in zip_longest(recording.readings, reading_texts(readings)):
        if then is None:
            return f"after the last reading in the transcript, the driver read {now}"
        if then[1] != now:
            had = f"line {then[0]}: the transcript has = {then[1][:80]}"
            return f"{had}, but the driver read {now or 'no more'}"
    return None


def _converse(driver: Driver[Any], playback: Playback) -> list[Reading]:
    """Poll the driver until the transcript ends or the driver departs from it."""
    readings: list[Reading] = []
    idle_steps = 0
    try:
        with closing(driver):
            driver.open(0.0, playback)
            while idle_steps < _MOST_IDLE_STEPS:
                playback.skip_to_next_command()
                entries_left = playback.entries_left
                readings += driver.poll()
                idle_steps = idle_steps + 1 if playback.entries_left == entries_left else 0
                if idle_steps:
                    playback.seconds += max(driver.pause_s, _SHORTEST_STEP_S)
                if idle_steps and not entries_left:
                    break
        playback.note_difference("did nothing more")
    except (LinkError, InstrumentFault) as error:
        playback.note_difference(f"stopped: {error}")
    return readings


def _add_line(recordings: list[Recording], number: int, line: str, folder: Path) -> None:
    """Add a line to the last recording, or begin a new one. Raise ValueError for a bad line."""
    header, context = _HEADER.fullmatch(line), {"folder": folder}
    if not line or (line.startswith("#") and not parse_entry(line)):
        return
    if header and header["table"] == "instruments":
        keys = json.loads(header["keys"])
        if not (table := DRIVER_SETTINGS.get(str(keys.get("driver")))):
            raise ValueError(f"unknown driver {str(keys.get('driver'))[:40]!r}")
        recordings.append(Recording(header["name"], table.model_validate(keys, context=context)))
    elif not recordings:
        if not line.startswith("#"):
            raise ValueError("a transcript begins with [instruments.NAME] and its settings")
    elif header:
        channel = ChannelSettings.model_validate(json.loads(header["keys"]), context=context)
        recordings[-1].channels.append(channel)
    elif entry := parse_entry(line):
        _add_entry(recordings[-1].entries, number, entry)
    else:
        raise ValueError("should be a time, one of > < = #, and ASCII with escapes such as \\n")


def _add_entry(entries: list[tuple[int, Entry]], number: int, entry: Entry) -> None:
    """Append an entry. Received bytes without a time came together with those before them."""
    if entries and entry.seconds is None and entry.mark == entries[-1][1].mark == "<":
        number, first = entries.pop()
        entry = first._replace(data=first.data + entry.data)
    entries.append((number, entry))
