"""Signals, and running other programs, on each operating system."""

import atexit
import ctypes
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

if sys.platform == "win32":
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
    RELOAD_SIGNALS = ()
    _CREATION_FLAGS = subprocess.CREATE_NEW_PROCESS_GROUP  # which Ctrl-C does not reach
else:
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
    RELOAD_SIGNALS = (signal.SIGHUP,)
    _CREATION_FLAGS = 0


def run_program(
    command: Sequence[str], folder: Path, text: bytes, timeout_s: float, show_output: bool
) -> int:
    """Run a program with `text` as its input, and return its exit status.

    At the timeout it is killed, with all that it has started, and `TimeoutExpired` is raised.
    It is killed at our own exit too.
    """
    output = None if show_output else subprocess.DEVNULL
    timed_out = threading.Event()
    streams = {"stdin": subprocess.PIPE, "stdout": output, "stderr": output}
    with running_program(command, folder, **streams) as (process, kill_tree):

        def time_out() -> None:
            timed_out.set()
            kill_tree()

        # On Windows, `communicate` has no timeout of its own while the input waits to be read.
        timer = threading.Timer(timeout_s, time_out)
        timer.daemon = True
        try:
            timer.start()
            process.communicate(text)
        finally:
            timer.cancel()
    if timed_out.is_set():
        raise subprocess.TimeoutExpired(command, timeout_s)
    return process.returncode


@contextmanager
def running_program(
    command: Sequence[str], folder: Path, **options: Any
) -> Iterator[tuple[subprocess.Popen[Any], Callable[[], None]]]:
    """Start a program, and lend it with a function that kills it and all that it has started.

    If it still runs when the block ends, or at our own exit, it is killed. `options` go to `Popen`.
    """
    with (
        subprocess.Popen(
            command, cwd=folder, start_new_session=True, creationflags=_CREATION_FLAGS, **options
        ) as process,
        _process_tree(process) as kill_tree,
    ):

        def kill_if_running() -> None:
            if process.poll() is None:
                kill_tree()

        atexit.register(kill_if_running)
        try:
            yield process, kill_tree
        finally:
            kill_if_running()
            atexit.unregister(kill_if_running)


def describe_exit(status: int) -> str:
    """Return how a program ended, such as "exited with status 2"."""
    return f"exited with status {status}" if status >= 0 else f"died of signal {-status}"


@contextmanager
def _process_tree(process: subprocess.Popen[Any]) -> Iterator[Callable[[], None]]:
    """Lend a function that kills a new process, and every process that it starts."""
    if sys.platform == "win32":
        kernel = ctypes.WinDLL("kernel32")
        kernel.CreateJobObjectW.restype = ctypes.c_void_p
        job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
        kernel.AssignProcessToJobObject(job, ctypes.c_void_p(vars(process)["_handle"]))

        def kill_job() -> None:
            kernel.TerminateJobObject(job, 1)
            process.kill()  # in case it could not join the job

        try:
            yield kill_job
        finally:
            kernel.CloseHandle(job)
    else:

        def kill_group() -> None:
            with suppress(OSError):  # they have all ended
                os.killpg(process.pid, signal.SIGKILL)

        yield kill_group
