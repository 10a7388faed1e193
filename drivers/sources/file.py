"""The driver that follows a log file, which another program writes."""

from ...config.table import FilePath
from ...model.errors import reason
from ...model.samples import Reading
from ..driver import InstrumentFault
from ..transports.transcript import Transcript
from .followed_log import Bookmark, FollowedLog
from .lines import LineSource
from .log_files import log_files
from .text import LineSettings

_TAGGED_PAUSE_S = 0.5
_UNTAGGED_PAUSE_S = 0.04  # such a line is dated by when it is seen


class FileSettings(LineSettings):
    path: FilePath

    @property
    def place(self) -> str:
        return str(self.path)


class File(LineSource[FileSettings]):
    """The driver that reads each line of a log once, through rotations and our own restarts.

    The first time, it reads a tagged log from its start. Old lines without tags have no known time,
    so such a log is followed from its end.
    """

    Settings = FileSettings
    acknowledges = True
    _log: FollowedLog | None = None
    _was_empty = False

    def open(self, wait_s: float, transcript: Transcript | None) -> None:
        self._transcript = transcript
        self._log = FollowedLog(self.settings.path, Bookmark(*self.bookmark or ()))
        try:
            if not log_files(self.settings.path):
                self._was_empty = True
                raise InstrumentFault(f"{self.settings.place}: there is no such file yet")
            if not (self.bookmark or self.settings.tagged or self._was_empty):
                self._log.skip_to_end()
        except OSError as error:
            raise InstrumentFault(f"{self.settings.place}: {reason(error)}") from None
        self.bookmark, self.fault = self._log.bookmark, None

    def poll(self) -> list[Reading]:
        if not (log := self._log):
            return []
        lines: list[str] = []
        try:
            # Lines without tags are dated back from the newest, so a backlog must come whole.
            while True:
                lines += log.read()
                self.may_have_restarted |= log.lost_its_place
                if self.settings.tagged or not log.has_more:
                    break
        except OSError as error:
            raise InstrumentFault(f"{self.settings.place}: {reason(error)}") from None
        self.bookmark = log.bookmark
        idle_pause_s = _TAGGED_PAUSE_S if self.settings.tagged else _UNTAGGED_PAUSE_S
        self.pause_s = 0.0 if log.has_more else idle_pause_s
        return self.readings_in(lines)

    def close(self) -> None:
        self._log = None
