"""`tauwatch demo`: the real service, on emulated counters that measure simulated clocks."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path

from ...config.schema import Address, Config
from ...model.mjd import SECOND_NS
from ...simulation.emulator import Emulator
from ...simulation.server import EmulatorServer
from ...storage.journal import Journal
from ...storage.series import Series
from ..api.server import serving
from ..runtime.lab import Lab
from .config_file import read_config
from .demo_lab import DemoLab

_HISTORY_S = 6 * 3600


@contextmanager
def serving_demo(listen: Address, data_dir: Path | None) -> Iterator[tuple[Lab, str]]:
    """Run the emulators and the service for the length of the block. Yield the lab and its URL."""
    config = read_config(Path(str(files("tauwatch.config") / "examples/demo.toml")))
    with ExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with Journal(folder) as journal:
            lab = DemoLab(config, _history_s(config, journal))
            for name, samples in lab.scanned_history().items():
                series = Series.current(journal, name, config.measurement_of(name))
                if not series.stored:
                    series.enqueue(samples)
                    series.flush()
        instruments = {}
        for name, settings in config.instruments.items():
            keys: dict[str, object] = {**_served(stack, lab.emulators[name])}
            if switch := getattr(settings, "switch", None):
                keys["switch"] = switch.model_copy(update=_served(stack, lab.switch))
            instruments[name] = settings.model_copy(update=keys)
        service = config.service.model_copy(update={"listen": listen, "data_dir": folder})
        config = config.model_copy(update={"service": service, "instruments": instruments})
        with serving(config, simulated=True) as running:
            yield running


def wait_for_history(lab: Lab) -> None:
    """Wait until each channel's results have reached the present, or for 25 s at most."""
    deadline_s = time.monotonic() + 25
    for monitor in lab.monitors.values():
        while time.monotonic() < deadline_s:
            behind_s = time.time() - (monitor.results.newest_tag_ns or 0) / SECOND_NS
            if behind_s < 10 + monitor.settings.tau0:
                break
            time.sleep(0.1)


def _served(stack: ExitStack, emulator: Emulator) -> dict[str, str]:
    """Serve an emulator until the stack closes, and return the config keys that reach it."""
    return stack.enter_context(EmulatorServer(emulator)).settings


def _history_s(config: Config, journal: Journal) -> int:
    """Return how much history to simulate. It starts after any earlier demo in this folder."""
    earlier = [series for name in config.channels for series in Series.all_of(journal, name)]
    newest_ns = max((series.latest_tag_in_channel() or 0 for series in earlier), default=0)
    return int(min(max(0, time.time() - newest_ns / SECOND_NS - 5), _HISTORY_S))
