"""Reading the files of `compare` and `view`, each of which is a record with a name."""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ...formats.options import ReadOptions
from ...formats.reading import read_files
from ...formats.record import FileRecord
from ...model.errors import TauwatchError
from ...model.text import printable
from ..reports.settings_text import READING_FLAGS, split_settings, with_settings
from ..runtime.errors import naming_errors
from .terminal import progress_bar


def read_each(arguments: list[str], options: ReadOptions) -> Iterator[tuple[str, FileRecord]]:
    """Yield a name and the record for each `FILE` or `FILE:flag=value,label=NAME`.

    It prints what each file was taken to be. No two names are the same.
    """
    paths, labels, all_options = [], [], []
    for argument in arguments:
        file, settings = (argument, {}) if _exists(argument) else split_settings(argument)
        paths.append(Path(file))
        labels.append(settings.pop("label", ""))
        with naming_errors(file):
            all_options.append(with_settings(options, settings))
    for name, path, own in zip(_names(paths, labels), paths, all_options, strict=True):
        with progress_bar() as progress:
            progress("reading", None)
            record = _read_beside_others(path, own) if len(paths) > 1 else read_files([path], own)
        print(record.description, file=sys.stderr)
        yield name, record


def _read_beside_others(path: Path, options: ReadOptions) -> FileRecord:
    """Read one of several files, with advice that leaves the others as they are."""
    try:
        record = read_files([path], options)
    except TauwatchError as error:
        raise TauwatchError(_for_one_file(str(error), path)) from None
    return replace(record, warnings=[_for_one_file(text, path) for text in record.warnings])


def _for_one_file(message: str, path: Path) -> str:
    """Return the message, and how to give the flag that it advises to that file alone."""
    found = re.search(r"[Gg]ive\b.*?--([a-z0-9-]+)", message)
    if not found or found[1] not in READING_FLAGS:
        return message
    value = "true" if READING_FLAGS[found[1]].default is False else "VALUE"
    setting = f"{printable(str(path))}:{found[1]}={value}"
    return f"{message}. A flag applies to every file; for this one alone, write {setting}"


def _exists(argument: str) -> bool:
    try:
        return Path(argument).exists()
    except OSError:  # as for a name that is too long
        return False


def _names(paths: list[Path], labels: list[str]) -> list[str]:
    """Return each file's label, or else its name, with its folder or a number to tell it apart."""
    names = []
    for path, label in zip(paths, labels, strict=True):
        has_namesake = any(other.name == path.name and other != path for other in paths)
        own = f"{path.name} in {path.absolute().parent.name}" if has_namesake else path.name
        names.append(label or ("standard input" if str(path) == "-" else own))
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} ({n})" for n, name in enumerate(names, 1)]
