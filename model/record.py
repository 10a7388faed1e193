"""A record of samples, from a file or from a channel.

Only its methods import numpy, so that `--help` is quick.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .errors import TauwatchError
from .html_table import html_table
from .measurement import ChannelKind, Measurement
from .mjd import DAY_NS, MJD_OF_1970, format_utc

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass(frozen=True)
class RecordContents:
    """A record's samples, with what they measure, where they came from, and any warnings."""

    measurement: Measurement
    # SAMPLE_COLUMNS, without the gaps. A sample that a channel's statistics leave out has the
    # value NaN, and stays because a segment may begin with it.
    samples: "NDArray[Any]"
    tagged: bool  # tag_ns is UTC; otherwise it is elapsed time, or 0
    warnings: list[str]
    last_slot: int  # the slots count from 1, and those at the ends may be gaps
    format: str = ""
    description: str = ""  # one line: what the record was taken to be
    _: KW_ONLY
    name: str = ""  # of the file or the channel
    settings: Mapping[str, Any] = field(default_factory=dict[str, Any])  # see `Record.settings`

    def by_slot(self, column: "NDArray[Any]") -> "NDArray[Any]":
        """Return a number of each sample in an array of all the slots, with NaN in the gaps."""
        import numpy as np

        spread = np.full(self.last_slot, np.nan)
        spread[self.samples["slot"] - 1] = column
        return spread

    def breaks(self) -> "NDArray[Any] | None":
        """Return True for each slot that begins a new segment, or None if there is no break."""
        import numpy as np

        after_break = self.samples["slot"][1:][np.diff(self.samples["segment"]) != 0]
        if len(after_break) == 0:
            return None
        breaks = np.zeros(self.last_slot, bool)
        breaks[after_break - 1] = True
        return breaks


class Record:
    """The samples of a file or a channel, with their kind, tau0, gate, gaps and breaks.

    The functions of `tauwatch.analysis` take it in place of values. `settings` holds the arguments
    that they then use by default: a channel's `gaps`, `noise` and `remove`.
    """

    def __init__(self, contents: RecordContents) -> None:
        self._contents = contents
        self.kind: ChannelKind = contents.measurement.kind
        self.tau0: float = contents.measurement.tau0_s
        self.gate: float | None = contents.measurement.gate_s
        self.unit: str | None = contents.measurement.unit  # of an auxiliary channel
        self.name: str = contents.name
        self.format: str = contents.format
        self.description: str = contents.description
        self.warnings: list[str] = contents.warnings
        self.settings: Mapping[str, Any] = contents.settings

    def __repr__(self) -> str:
        return f"<Record of {self.description}>"

    def _repr_html_(self) -> str:
        import numpy as np

        contents = self._contents
        used = np.count_nonzero(~np.isnan(contents.samples["value"]))
        facts: dict[str, object] = {"kind": self.kind, "tau0 (s)": f"{self.tau0:.10g}"}
        if self.unit:
            facts["unit"] = self.unit
        if self.gate:
            facts["gate (s)"] = f"{self.gate:.10g}"
        facts |= {"values": used, "missing": contents.last_slot - used}
        facts["segments"] = len(self.segments)
        if contents.tagged and used:
            first_ns, last_ns = contents.samples["tag_ns"][[0, -1]].tolist()
            facts |= {"from": format_utc(first_ns, 0), "to": format_utc(last_ns, 0)}
        return html_table(self.name, {head: [fact] for head, fact in facts.items()}, self.warnings)

    @cached_property
    def values(self) -> "NDArray[Any]":
        """The value of each slot, in seconds or as fractional frequency, with NaN in a gap.

        A record of several segments is refused.
        """
        if len(self.segments) > 1:
            raise TauwatchError(
                f"the record has {len(self.segments)} segments, and no term may cross a break: "
                "give a statistic the record itself, or take the values of each of record.segments"
            )
        return self._contents.by_slot(self._contents.samples["value"])

    @cached_property
    def mjd(self) -> "NDArray[Any] | None":
        """The MJD of each slot, with NaN where it has no sample, or None if there are no dates."""
        contents = self._contents
        days = contents.samples["tag_ns"] / DAY_NS
        return contents.by_slot(days + MJD_OF_1970) if contents.tagged else None

    @cached_property
    def segments(self) -> list["Record"]:
        """The stretches between breaks in the continuity of phase."""
        import numpy as np

        samples = self._contents.samples
        if not np.diff(samples["segment"]).any():
            return [self]
        used = samples[~np.isnan(samples["value"])]
        parts = np.split(used, np.flatnonzero(np.diff(used["segment"])) + 1)
        return [self._segment(part) for part in parts] if len(parts) > 1 else [self]

    def _segment(self, samples: "NDArray[Any]") -> "Record":
        """Return a record of these samples alone. It renumbers their slots."""
        samples["slot"] -= samples["slot"][0] - 1
        return Record(replace(self._contents, samples=samples, last_slot=int(samples["slot"][-1])))


def contents_of(record: Record) -> RecordContents:
    """Return a record's contents, which are no part of its public interface."""
    return record._contents
