"""The whole service: the journal, the workers and the HTTP server, started and stopped."""

import asyncio
import gc
import logging
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial

import uvicorn

from ...config.schema import Address, Config
from ...storage.journal import Journal
from ...storage.plot_cache import PlotCache
from ..reports.schedule import report_workers
from ..runtime.errors import SettingError, naming_errors
from ..runtime.lab import Lab
from ..runtime.worker import Worker
from .access import Access
from .app import create_app
from .connections import RepeatFilter, TimedConnection, Timeouts
from .plot_points import PlotPoints


class _Server(uvicorn.Server):
    """The HTTP server. It runs until `stopping` is set, and when idle it wakes once a second."""

    def __init__(self, settings: uvicorn.Config, stopping: threading.Event) -> None:
        super().__init__(settings)
        self._stopping = stopping

    async def main_loop(self) -> None:
        while not self._stopping.is_set():
            await self.on_tick(0)  # which renews the Date header
            await asyncio.to_thread(self._stopping.wait, 1)


@contextmanager
def serving(
    config: Config,
    simulated: bool = False,
    timeouts: Timeouts | None = None,
    origins: Mapping[str, list[str]] | None = None,
) -> Iterator[tuple[Lab, str]]:
    """Run the service inside a `with` block, which gets the running lab and its URL.

    `origins` says how the file was read, for each channel that only shows a file.
    """
    listen = config.service.listen
    with naming_errors("service", raised=SettingError):
        access = Access(config.service)
    with (
        Journal(config.service.data_dir) as journal,
        _listener(listen) as listener,
        Lab(config, journal, simulated, more_workers=report_workers) as lab,
        closing(PlotCache(config.service.data_dir)) as cache,
        _without_repeats(logging.getLogger("uvicorn.error")),
    ):
        lab.origins = origins or {}
        stopping = threading.Event()
        plot_points = PlotPoints(cache, lambda: [one.series for one in lab.monitors.values()])
        settings = uvicorn.Config(
            create_app(lab, access, plot_points, stopping),
            http=partial(TimedConnection, timeouts=timeouts or Timeouts()),  # pyright: ignore[reportArgumentType]
            ws="none",
            # The usual loop on Windows stops listening for good if a client leaves at a bad moment.
            loop="asyncio:SelectorEventLoop",
            log_config=None,
            log_level="warning",
            timeout_graceful_shutdown=1,
        )
        server = _Server(settings, stopping)
        threads = [
            threading.Thread(target=server.run, args=([listener],), daemon=True),
            threading.Thread(target=Worker("plot cache", plot_points, stopping).run, daemon=True),
        ]
        for thread in threads:
            thread.start()
        gc.freeze()  # or every few batches of samples would have the libraries' objects walked too
        try:
            yield lab, f"http://{listen._replace(port=listener.getsockname()[1])}"
        finally:
            stopping.set()
            for thread in threads:
                thread.join(1.0)


@contextmanager
def _without_repeats(logger: logging.Logger) -> Iterator[None]:
    """Keep the logger from repeating itself, as it would for each request that is not HTTP."""
    logger.addFilter(repeats := RepeatFilter())
    try:
        yield
    finally:
        logger.removeFilter(repeats)


def _listener(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    with naming_errors(f"cannot listen on {address}", OSError):
        listener = socket.create_server(address, family=family)
    # Connections inherit this. Without it, each reply waits 40 ms between its head and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
