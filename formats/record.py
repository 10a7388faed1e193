"""The result of reading files."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ..model.record import RecordContents

OUTLIERS_ADVICE = "if the readings are wild, --outliers exclude leaves them out"
"""The end of a reader's warning that no longer holds once the outliers are excluded."""


@dataclass(frozen=True)
class FileRecord(RecordContents):
    """The samples of one or more files, with what they measure and the reader's warnings."""

    skipped_s: float = 0  # from the file's first row to slot 1, if `--from` left rows out

    @property
    def placed_samples(self) -> NDArray[Any]:
        """Return the samples. If they have no dates, each has its slot as its tag."""
        if self.tagged:
            return self.samples
        samples = self.samples.copy()
        samples["tag_ns"] = samples["slot"]
        return samples
