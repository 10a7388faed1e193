"""The driver that runs a program, and reads the lines that it prints."""

import os
import subprocess
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import IO

from ...config.program import ProgramSettings
from ...model.errors import TauwatchError, reason
from ...model.system.processes import describe_exit, running_program
from .producer import Producer, ProducerSettings

_READ_BYTES = 2**16
_LONGEST_LINE_BYTES = 1024  # this long, it is garbled however it ends
_LAST_WORDS_S = 1.0


class CommandSettings(ProducerSettings, ProgramSettings):
    @property
    def place(self) -> str:
        """The program's name alone, since its arguments may hold a secret."""
        return f"the program {self.program_name}"


class Command(Producer[CommandSettings]):
    """The driver that runs a program with no shell, and again whenever it has ended."""

    Settings = CommandSettings
    _kill: Callable[[], None] | None = None

    def produce(self) -> Generator[str]:
        try:
            yield from self._run_once()
        except OSError as error:
            raise TauwatchError(f"it cannot be run: {reason(error)}") from None

    def interrupt(self) -> None:
        if kill := self._kill:
            kill()

    def _run_once(self) -> Iterator[str]:
        settings, pipe = self.settings, subprocess.PIPE
        # Python would otherwise keep its lines back until it has thousands of bytes.
        environment = os.environ | {"PYTHONUNBUFFERED": "1"}
        streams = {"stdin": subprocess.DEVNULL, "stdout": pipe, "stderr": pipe, "env": environment}
        with running_program(settings.located_command(), settings.folder, **streams) as running:
            process, self._kill = running
            if not self._run:  # it was closed while the program started
                return
            assert process.stdout and process.stderr
            errors: deque[str] = deque(maxlen=1)
            said = filter(str.strip, _lines(process.stderr, lambda: True))
            listener = threading.Thread(target=errors.extend, args=[said], daemon=True)
            listener.start()
            try:
                # One that was killed may have printed half of a number.
                yield from _lines(process.stdout, lambda: process.wait() == 0)
                status = process.wait()
            finally:
                self.interrupt()  # which also ends what it has left running
                self._kill = None
                listener.join(_LAST_WORDS_S)
        if status:
            raise TauwatchError(": ".join([f"it {describe_exit(status)}", *errors]))


def _lines(pipe: IO[bytes], ends_whole: Callable[[], bool]) -> Iterator[str]:
    """Yield a pipe's lines. A last one without a line end counts only if `ends_whole` says so."""
    unfinished = b""
    for data in iter(partial(os.read, pipe.fileno(), _READ_BYTES), b""):
        *lines, unfinished = (unfinished + data).replace(b"\r", b"\n").split(b"\n")
        unfinished = unfinished[:_LONGEST_LINE_BYTES]
        yield from (line.decode("utf-8-sig", "replace") for line in lines if line)
    if unfinished and ends_whole():
        yield unfinished.decode("utf-8-sig", "replace")
