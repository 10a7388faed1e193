"""The command line. A command imports its own parts, so that `--help` waits for none."""

import atexit
import gc
import logging
import signal
import sys
import time
from pathlib import Path
from typing import Annotated, get_args

import typer
from typer import Argument, Option

from ...formats.options import ReadOptions
from ...model.errors import TauwatchError, reason
from ...model.system.files import print_in_utf8
from ...model.system.machine import share_one_heap
from ...model.system.processes import RELOAD_SIGNALS
from ...simulation.options import Connection, Fault
from ..runtime.errors import SettingError, naming_errors
from . import (
    analyses,
    compare,
    hooks,
    influxdb,
    joins,
    journal,
    noise_model,
    report,
    status,
    transfer,
)
from .config_file import ConfigFile, read_config
from .file_options import picks_from_file
from .running import WAKE_EVERY_S, Listen, parse_listen, until_stopped, wait_for_ever

log = logging.getLogger(__name__)

app = typer.Typer(
    help="Watch the frequency stability of a timing lab's clocks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_FOR_A_LAB = status, transfer, joins, hooks, journal, influxdb
for commands in (*_FOR_A_LAB, analyses, compare, noise_model, report):
    app.add_typer(commands.app)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from importlib.metadata import version

        print(f"tauwatch {version('tauwatch')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(config_file: ConfigFile) -> None:
    """Run the service until Ctrl-C or SIGTERM."""
    hangups: list[int] = []
    for reload_signal in RELOAD_SIGNALS:
        signal.signal(reload_signal, lambda number, _: hangups.append(number))
    with until_stopped():
        share_one_heap()
        config = read_config(config_file)

        from ..api.server import serving
        from ..runtime.reload_requests import ReloadRequests
        from ..runtime.systemd import notify

        with naming_errors(config_file, SettingError), serving(config) as (lab, url):
            log.info("serving %s, and storing in %s", url, config.service.data_dir)
            notify("READY=1")
            requests = ReloadRequests(config.service.data_dir, config_file)
            while True:
                time.sleep(WAKE_EVERY_S)
                if (waiting := requests.waiting()) or hangups:
                    hangups.clear()
                    lab.reload(lambda: read_config(config_file))
                    requests.answer(waiting, lab.refused_config)


@app.command()
def reload(config_file: ConfigFile) -> None:
    """Make the running service read its config again, and say whether it accepted the config."""
    from ..runtime.reload_requests import request_reload

    reloaded_file = request_reload(read_config(config_file).service.data_dir)
    print(f"the service has reloaded {reloaded_file}")


@app.command()
def demo(
    listen: Listen = "127.0.0.1:8642",
    data_dir: Annotated[
        Path | None, Option(help="Keep the data in this folder. By default it is deleted on exit.")
    ] = None,
) -> None:
    """Run the service on simulated clocks, one of which leaves its spec."""
    with until_stopped():
        from .demo import serving_demo, wait_for_history
        from .demo_summary import SIMULATED, overview

        with serving_demo(parse_listen(listen), data_dir) as (lab, url):
            print(f"Serving {url}\n{SIMULATED}\nTaking in their history...\n", flush=True)
            wait_for_history(lab)
            print(overview(lab))
            print(
                f"The rubidium fails within 30 s of the start. See {url}; Ctrl-C stops.", flush=True
            )
            wait_for_ever()


@app.command()
def check(
    config_file: ConfigFile,
    seconds: Annotated[
        float | None,
        Option(
            min=0.1, max=86400, help="Read for this many seconds. Give it if tau0 is over 20 s."
        ),
    ] = None,
    transcript: Annotated[
        Path | None, Option(help="Save the dialogue with the instruments to this file.")
    ] = None,
) -> None:
    """Test the config, the instruments and the servers, and say what to fix. Store no sample."""
    from .check import print_check

    logging.disable(logging.WARNING)  # the check's own results say it better
    if not print_check(read_config(config_file), seconds, transcript):
        raise typer.Exit(1)


@app.command()
def replay(
    transcript: Annotated[
        Path, Argument(metavar="FILE", help="A file that `check --transcript` wrote.")
    ],
) -> None:
    """Test the drivers against a saved transcript, without the instruments."""
    from .replay import print_replay

    if not print_replay(transcript):
        raise typer.Exit(1)


@app.command()
@picks_from_file
def emulate(
    driver: Annotated[
        str,
        Argument(help="The driver whose instrument to emulate, such as srs-sr620, or thermometer."),
    ],
    options: ReadOptions,
    link: Annotated[
        Connection | None,
        Option(help="The link to offer. By default a socket, or prologix for a 5370."),
    ] = None,
    port: Annotated[
        int, Option(min=0, max=65534, help="The port on 127.0.0.1. With 0, a free one is picked.")
    ] = 5025,
    path: Annotated[
        Path | None, Option(help="Create the serial port at this path. Implies a serial link.")
    ] = None,
    replay: Annotated[
        Path | None, Option(help="Send this file's values, in place of a simulated caesium.")
    ] = None,
    tau0: Annotated[float | None, Option(help="The seconds between readings; usually 1.")] = None,
    real_time: Annotated[
        bool,
        Option("--real-time", help="Replay one value every tau0, and not as fast as possible."),
    ] = False,
    dmtd: Annotated[
        bool,
        Option("--dmtd", help="Add mixers: a 10 MHz carrier, a 10 Hz beat, and the offset below."),
    ] = False,
    fault: Annotated[
        list[str] | None,
        Option(help=f"Simulate this fault: {', '.join(get_args(Fault))}."),
    ] = None,
    fault_every: Annotated[
        float, Option(min=0.1, max=1e6, help="The seconds between faults.")
    ] = 30,
    switch: Annotated[
        str | None,
        Option(help="Add a switch: keysight, hp-59307a, mini-circuits or tapr-tass."),
    ] = None,
    clocks: Annotated[int, Option(min=1, max=500, help="The number of clocks on the switch.")] = 4,
) -> None:
    """Serve an emulated instrument, to try tauwatch without hardware."""
    with until_stopped():
        from ...simulation.registry import emulator_for
        from .emulate import serve_emulator, serve_switched

        serving = link, port, path, fault or [], fault_every
        picked = options if options != ReadOptions() else None
        if picked and not replay:
            raise TauwatchError("the flags for reading a file need --replay")
        if switch is None:
            emulator = emulator_for(driver, replay, tau0, real_time, dmtd, picked=picked)
            serve_emulator(driver, emulator, *serving)
        elif replay or tau0 or dmtd:
            raise TauwatchError(
                "--switch has its own clocks: leave out --replay, --tau0 and --dmtd"
            )
        else:
            serve_switched(driver, switch, clocks, *serving)


def main() -> None:
    """Run the command line, and turn an expected error into a message and an exit status."""
    gc.set_threshold(50_000)  # imports and batches of samples make many objects, and few cycles
    atexit.register(gc.freeze)  # or Python would search all the libraries' objects as it exits
    print_in_utf8()
    try:
        app()
    except (TauwatchError, OSError) as error:
        sys.exit(str(error) if isinstance(error, TauwatchError) else f"tauwatch: {reason(error)}")
