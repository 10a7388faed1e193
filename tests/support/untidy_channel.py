"""A served channel with gaps, a break, a join, two exclusions and outliers."""

from contextlib import contextmanager

import numpy as np

from support.lab import write_config
from support.served import mjd_at, prepare, served
from support.servers import wait_until
from tauwatch.service.cli.config_file import read_config

SLOTS = np.arange(5000)
OUTLIERS = [700, 1900, 4100]
_JOINED, _BREAK = 1200, 2600
_MOVED_CABLE, _GLITCH = range(2750, 2780), range(3900, 3910)

PHASE = 1e-11 * np.random.default_rng(3).normal(size=5000).cumsum() + 2e-15 * SLOTS**2
PHASE[OUTLIERS] += 5e-9
PHASE[_BREAK:] += 3e-6
PHASE[_MOVED_CABLE.start + 10 :] += 8e-8
PHASE[_GLITCH] += 4e-8
PHASE[[*range(300, 340), 1500, *range(_JOINED - 3, _JOINED), 4500]] = np.nan

EXCLUDED = [*_MOVED_CABLE, *_GLITCH]
USED = np.where(np.isin(SLOTS, OUTLIERS + EXCLUDED), np.nan, PHASE)
"""What the statistics should use."""
SEGMENTS = np.searchsorted([_BREAK, _MOVED_CABLE.stop], SLOTS, "right")


@contextmanager
def untidy_service(folder, keys=""):
    """Yield the service and its config file. The channel is `cs1`, with these further keys."""
    path = write_config(folder, channel=f'kind = "phase"\ntau0 = 1\nwindows = ["2h"]\n{keys}')
    config = read_config(path)
    prepare(config, "cs1", PHASE, breaks=[_JOINED, _BREAK])
    with served(config) as service:
        for route, slots, more in [
            ("joins", range(_JOINED - 5, _JOINED + 5), {}),
            ("exclusions", _MOVED_CABLE, {}),
            ("exclusions", _GLITCH, {"continuous": True}),
        ]:
            span = {"start": mjd_at(slots[0]), "end": mjd_at(slots[-1])}
            response = service.change("POST", route, channel="cs1", text="why", **span, **more)
            response.raise_for_status()
        left_out = len(OUTLIERS + EXCLUDED)
        wait_until(lambda: service.get("channels/cs1/stability")["excluded"] == left_out)
        yield service, path
