"""A block: some neighbouring samples of one series, with a checksum."""

import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ...model.samples import Sample
from .columns import ALL_COLUMNS, Columns, Samples
from .packing import pack, pack_rows, unpack

_DESCRIPTION = struct.Struct("<8q")


class Block(NamedTuple):
    """A row of the table `blocks`."""

    series: int
    after_slot: int  # the last slot of the block before, so that a lost block is noticed
    last_slot: int
    min_tag_ns: int
    max_tag_ns: int
    min_id: int
    max_id: int
    samples: int
    data: bytes
    checksum: int = 0

    @classmethod
    def of(cls, series: int, after_slot: int, samples: Samples) -> Self:
        """Return the block of samples that have `ALL_COLUMNS`, and are in order of slot."""
        tags_ns, ids = samples["tag_ns"], samples["id"]
        bounds = map(int, (samples["slot"][-1], tags_ns.min(), tags_ns.max(), ids.min(), ids.max()))
        return cls._make([series, after_slot, *bounds, len(samples), pack(samples), 0])._signed()

    @classmethod
    def of_few(cls, series: int, after_slot: int, first_id: int, samples: Sequence[Sample]) -> Self:
        """Return the same as `of`, sooner, for a few samples in order of slot and of tag."""
        first, last, count = samples[0], samples[-1], len(samples)
        data = pack_rows([(id_, *sample) for id_, sample in enumerate(samples, first_id)])
        bounds = last.slot, first.tag_ns, last.tag_ns, first_id, first_id + count - 1
        return cls(series, after_slot, *bounds, count, data)._signed()

    @property
    def is_sound(self) -> bool:
        """Whether its checksum holds."""
        try:
            return self._crc() == self.checksum
        except (struct.error, TypeError):  # damage can change a column's type
            return False

    def _signed(self) -> Self:
        return self._replace(checksum=self._crc())

    def _crc(self) -> int:
        return zlib.crc32(self.data, zlib.crc32(_DESCRIPTION.pack(*self[:8])))


def samples_in(blocks: Sequence[Block], columns: Columns = ALL_COLUMNS) -> Samples:
    """Return the samples of sound blocks, in the order of the blocks."""
    samples = unpack((block.data for block in blocks), columns)
    if columns == ALL_COLUMNS:
        samples["series"] = np.repeat([b.series for b in blocks], [b.samples for b in blocks])
    return samples
