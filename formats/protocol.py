"""The protocol of a file format: a `Reader`, a `Writer` or both. `registry.py` has the table."""

from collections.abc import Callable, Container, Iterable, Iterator
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from ..model.measurement import Measurement
from ..model.samples import Sample
from .registry import FORMATS

if TYPE_CHECKING:  # these import polars, which the service does not need in order to write
    from .rows import Rows
    from .source import Source

SeriesSamples = Iterable[tuple[Measurement, Iterable[Sample]]]
"""A writer's input: for each series, what it measures and its samples in order."""


class Stray(Sample):
    """A sample that is written at the time that its slot implies, and not at its stored tag."""

    stored_tag_ns: int


class Reader(NamedTuple):
    """The functions that recognise and read the files of one format."""

    title: str  # the format's name in messages
    recognises: Callable[["Source"], bool]
    read: Callable[["Source"], "Rows"]
    takes_column: bool = False  # whether `--column` has a meaning
    restarts_phase: bool = False  # whether each file starts its phase afresh
    join_warning: str = ""  # shown when several files are read as one record


class Writer(NamedTuple):
    """The function that writes stored samples as the lines of a file."""

    suffix: str  # of a downloaded file's name
    write: Callable[[SeriesSamples, Container[int]], Iterator[str]]
    # Whether it marks outliers and exclusions. `write` then gets the outliers' tags too.
    marks_outliers: bool = False


def load_reader(name: str) -> Reader:
    """Import and return the reader of the named format."""
    return resolve_name(f"{__package__}.{FORMATS[name].reader}")


def load_writer(name: str) -> Writer:
    """Import and return the writer of the named format."""
    return resolve_name(f"{__package__}.{FORMATS[name].writer}")
