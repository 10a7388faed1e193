"""What the commands that run until they are stopped have in common."""

import logging
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, NoReturn

from typer import Option

from ...model.errors import TauwatchError
from ...model.system.processes import RELOAD_SIGNALS, STOP_SIGNALS

if TYPE_CHECKING:
    from ...config.schema import Address

log = logging.getLogger(__name__)

WAKE_EVERY_S = 0.5  # a signal that lands on another thread is seen only on waking

Listen = Annotated[
    str, Option(metavar="HOST:PORT", help="The address of the dashboard. Port 0 picks a free one.")
]


def parse_listen(text: str) -> "Address":
    """Return the address in `--listen`."""
    from ...config.schema import Address

    try:
        return Address.parse(text)
    except TauwatchError as error:
        raise TauwatchError(f"--listen {error}") from None


def wait_for_ever() -> NoReturn:
    """Sleep until a signal raises an exception."""
    while True:
        time.sleep(WAKE_EVERY_S)


@contextmanager
def until_stopped(also_on_hangup: bool = False) -> Iterator[None]:
    """Log to standard error, and leave the block on the first SIGTERM or Ctrl-C.

    With `also_on_hangup`, closing the terminal leaves it too, so that the block can clean up.
    """
    signals = (*STOP_SIGNALS, *RELOAD_SIGNALS) if also_on_hangup else STOP_SIGNALS

    def stop(*_: object) -> None:
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in signals:
        signal.signal(number, stop)
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ"
    )
    # Only for our own loggers: at this level, httpx would log the hooks' URLs.
    logging.getLogger("tauwatch").setLevel(logging.INFO)
    try:
        yield
    except KeyboardInterrupt:
        log.info("stopped")
