"""`tauwatch view`: the real service, on archive channels in a temporary folder."""

import math
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from pydantic import ValidationError

from ...config.channel import ChannelSettings
from ...config.loader import spec_problems
from ...config.schema import Address, Config, HealthSettings, ServiceSettings
from ...config.spec import Spec
from ...formats.record import FileRecord
from ...model.clock import host_clock
from ...model.errors import TauwatchError
from ...model.mjd import FIRST_MJD, format_utc, mjd_of, tag_of
from ...storage.journal import Journal
from ...storage.series import Series
from ..api.server import serving
from ..runtime.errors import naming_errors
from ..transfer.importing import import_rows, rows_for
from .terminal import progress_bar, warn

_UNDATED_START_MJD = 51544  # 2000-01-01
_ROUND_LENGTHS_S = (86400, 3600, 60, 1)
_FEWEST_WINDOW_SLOTS = 4


@contextmanager
def serving_files(
    records: Iterable[tuple[str, FileRecord]],
    listen: Address,
    keys: Mapping[str, object],
    specs: Mapping[str, Spec],
) -> Iterator[str]:
    """Serve a channel for each named record for the length of the block, and yield the URL.

    `keys` are more keys for every channel. `specs` holds the one to judge them by, or none.
    """
    with tempfile.TemporaryDirectory(prefix="tauwatch-view-") as folder:
        config = Config.model_construct(
            service=ServiceSettings.model_construct(data_dir=Path(folder), listen=listen),
            health=HealthSettings(disk_free_mb=0),  # nothing more will be stored
            channels={},
            specs={name: spec.model_copy(update={"windows": None}) for name, spec in specs.items()},
        )
        with Journal(Path(folder)) as journal:
            origins = dict(_add_channel(config, journal, *each, keys) for each in records)
        with serving(config, origins=origins) as (_, url):
            yield url


def _add_channel(
    config: Config, journal: Journal, label: str, record: FileRecord, keys: Mapping[str, object]
) -> tuple[str, list[str]]:
    """Store a record as a new channel. Return its name, and how the file was read."""
    name = "".join(c if c.isprintable() and c not in "/\\" else "-" for c in label)
    name = re.sub(r"^\W+", "", name).strip() or "file"  # by the config's rule for names
    if name in config.channels:
        raise TauwatchError(f"two files would be called {name!r}: give one of them :label=NAME")
    now_ns, start_ns, warnings = host_clock().utc_ns, None, list(record.warnings)
    if not record.tagged:
        days = record.last_slot * record.measurement.tau0_s / 86400
        if (start_mjd := min(_UNDATED_START_MJD, math.floor(mjd_of(now_ns) - days))) < FIRST_MJD:
            raise TauwatchError(f"{name}: it would last {days:.3g} days: check its tau0")
        start_ns = tag_of(start_mjd)
        warnings.append(f"it has no dates, so its first row is put at {format_utc(start_ns, 0)}")
    with naming_errors(name), progress_bar() as progress:
        channel = _channel_for(record, keys)
        for spec_name, spec in config.specs.items():
            if problem := next(spec_problems(channel, spec), None):
                warnings.append(f"it is not judged against the spec: {problem}")
            else:
                channel = channel.model_copy(update={"spec": spec_name})
        config.channels[name] = channel
        measurement = config.measurement_of(name)
        rows = rows_for(record, measurement, start_ns, now_ns)
        import_rows(Series.current(journal, name, measurement), rows, partial(progress, "storing"))
    warn([f"{name}: {warning}" for warning in warnings])
    return name, [record.description, *warnings]


def _channel_for(record: FileRecord, keys: Mapping[str, object]) -> ChannelSettings:
    """Return the settings of an archive, with one window that holds the whole record."""
    measurement, slots = record.measurement, record.samples["slot"]
    length_s = max(int(slots[-1] - slots[0]) + 1, _FEWEST_WINDOW_SLOTS) * measurement.tau0_s
    unit_s = next((unit_s for unit_s in _ROUND_LENGTHS_S if length_s >= 10 * unit_s), 1)
    own = {
        "archive": True,
        "kind": measurement.kind,
        "tau0": measurement.tau0_s,
        "gate": measurement.gate_s,
        "nominal": measurement.nominal_hz,
        "windows": [float(math.ceil(length_s / unit_s) * unit_s)],
    }
    if measurement.kind == "phase" and measurement.reduction == "average":
        # A file does not say how many readings each mean has, and no result depends on it.
        own["reduce"] = {"spacing": measurement.tau0_s / 2, "by": "average"}
    try:
        return ChannelSettings.model_validate(own | dict(keys))
    except ValidationError as error:
        why = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise TauwatchError(f"it cannot be a channel ({why}); try `tauwatch analyze`") from None
