"""Reading the files of `compare` and `view`, each of which is a record with a name."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ...formats.options import ReadOptions
from ...formats.reading import read_files
from ...formats.record import FileRecord
from ..reports.settings_text import split_settings, with_settings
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
            record = read_files([path], own)
        print(record.description, file=sys.stderr)
        yield name, record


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
