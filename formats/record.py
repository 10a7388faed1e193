"""The result of reading files."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ..model.measurement import Measurement


@dataclass(frozen=True)
class FileRecord:
    """The samples of one or more files, with what they measure and the reader's warnings."""

    measurement: Measurement
    samples: NDArray[Any]  # SAMPLE_COLUMNS, without the gaps
    tagged: bool  # tag_ns is UTC; otherwise it is elapsed time, or 0
    warnings: list[str]
    last_slot: int  # the rows' slots count from 1, and those at the ends may be gaps
    format: str = ""
    description: str = ""  # one line: what the file was taken to be

    @property
    def placed_samples(self) -> NDArray[Any]:
        """Return the samples. If they have no dates, each has its slot as its tag."""
        if self.tagged:
            return self.samples
        samples = self.samples.copy()
        samples["tag_ns"] = samples["slot"]
        return samples
