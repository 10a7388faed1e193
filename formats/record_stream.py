"""The form in which the service sends a record to the Python client.

Each piece is a line of JSON, `{"rows": N}`, and then N binary rows. The last line has no rows, and
describes the record. It comes last because its warnings count the samples, and so that an answer
which was cut short cannot pass for a whole one.
"""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.errors import TauwatchError
from ..model.measurement import Measurement
from ..model.mjd import format_utc
from ..model.record import Record, RecordContents
from ..model.samples import SAMPLE_COLUMNS

MEDIA_TYPE = "application/octet-stream"

_COLUMNS = ["tag_ns", "slot", "segment", "value"]
_ROW = np.dtype({"names": _COLUMNS, "formats": ["<i8", "<i8", "<i8", "<f8"]})


def encoded_piece(samples: NDArray[Any]) -> bytes:
    """Return the bytes for the next samples."""
    return _line({"rows": len(samples)}) + samples[_COLUMNS].astype(_ROW).tobytes()


def encoded_end(
    name: str, measurement: Measurement, settings: Mapping[str, Any], warnings: list[str]
) -> bytes:
    """Return the last line."""
    described = {"measurement": asdict(measurement), "settings": settings, "warnings": warnings}
    return _line({"name": name, **described})


def _line(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document).encode() + b"\n"


def decoded_record(body: bytes) -> Record:
    """Return the record in a whole answer."""
    try:
        return _decoded(io.BytesIO(body))
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise TauwatchError("its answer was cut short, or is no record") from None


def _decoded(stream: io.BytesIO) -> Record:
    pieces = []
    while "rows" in (line := json.loads(stream.readline())):
        pieces.append(np.frombuffer(stream.read(line["rows"] * _ROW.itemsize), _ROW))
    samples = np.zeros(sum(map(len, pieces)), SAMPLE_COLUMNS)
    for column in _COLUMNS:
        np.concatenate([piece[column] for piece in pieces], out=samples[column])
    samples["slot"] -= samples["slot"][0] - 1
    # A later release of the service may say more than this one knows.
    known = {field.name for field in fields(Measurement)}
    measurement = Measurement(**{k: v for k, v in line["measurement"].items() if k in known})
    start, end = (format_utc(tag_ns, 0) for tag_ns in samples["tag_ns"][[0, -1]].tolist())
    facts = f"{measurement.kind}, tau0 {measurement.tau0_s:.10g} s, from {start} to {end}"
    contents = RecordContents(
        measurement,
        samples,
        tagged=True,
        warnings=line["warnings"],
        last_slot=int(samples["slot"][-1]),
        description=f"{line['name']}: {facts}",
        name=line["name"],
        settings=line["settings"],
    )
    return Record(contents)
