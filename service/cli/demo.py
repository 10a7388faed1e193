"""`tauwatch demo`: the real service, on emulated counters that measure simulated clocks."""

import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from ...config.schema import Address, Config
from ...model.mjd import SECOND_NS
from ...simulation.clocks import CAESIUM, MASER, OCXO, RUBIDIUM
from ...simulation.emulator import EmulatorSetup
from ...simulation.registry import DMTD_BEAT_HZ, DMTD_CARRIER_HZ, EMULATORS
from ...simulation.server import EmulatorServer
from ...simulation.signals import ClockDifference, MixedSignal, Simulated
from ...storage.journal import Journal
from ...storage.series import Series
from ..api.server import serving
from ..runtime.lab import Lab
from .config_file import read_config

_HISTORY_S = 6 * 3600.0
_DMTD_HISTORY_S = 3600.0
_DEGRADES_AFTER_S = 5.0


@contextmanager
def serving_demo(listen: Address, data_dir: Path | None) -> Iterator[tuple[Lab, str]]:
    """Run the emulators and the service for the length of the block. Yield the lab and its URL."""
    config = read_config(Path(str(files("tauwatch.config") / "examples/demo.toml")))
    with ExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        history_s = _history_s(config, folder)
        failing = replace(
            RUBIDIUM, degrades_after_s=history_s + _DEGRADES_AFTER_S, degraded_white_fm=2e-10
        )
        models = CAESIUM, failing, replace(MASER, frequency_offset=0)
        caesium, rubidium, maser = ((model, secrets.randbits(32)) for model in models)
        signals = {
            "counter": ClockDifference(caesium, maser),
            "logger": ClockDifference(rubidium, maser),
            "second-logger": ClockDifference(rubidium, caesium),
            "frequency-counter": Simulated(OCXO),
        }
        setups = {
            name: EmulatorSetup(signal, head_start_s=history_s) for name, signal in signals.items()
        }
        setups["dmtd-counter"] = EmulatorSetup(
            MixedSignal(Simulated(MASER), DMTD_CARRIER_HZ, DMTD_BEAT_HZ),
            tau0_s=1 / DMTD_BEAT_HZ,
            head_start_s=min(history_s, _DMTD_HISTORY_S),
        )
        instruments = {}
        for name, settings in config.instruments.items():
            server = stack.enter_context(EmulatorServer(EMULATORS[settings.driver](setups[name])))
            instruments[name] = settings.model_copy(update=server.settings)
        service = config.service.model_copy(update={"listen": listen, "data_dir": folder})
        config = config.model_copy(update={"service": service, "instruments": instruments})
        with serving(config, simulated=True) as running:
            yield running


def wait_for_history(lab: Lab) -> None:
    """Wait until each channel's results have reached the present, or for 25 s at most."""
    deadline_s = time.monotonic() + 25
    for monitor in lab.monitors.values():
        while time.monotonic() < deadline_s:
            if time.time() - (monitor.results.newest_tag_ns or 0) / SECOND_NS < 10:
                break
            time.sleep(0.1)


def _history_s(config: Config, folder: Path) -> float:
    """Return how much history to simulate. It starts after any earlier demo in this folder."""
    with Journal(folder) as journal:
        earlier = [series for name in config.channels for series in Series.all_of(journal, name)]
        newest_ns = max((series.latest_tag_in_channel() or 0 for series in earlier), default=0)
    return min(max(0, time.time() - newest_ns / SECOND_NS - 5), _HISTORY_S)
