"""Asking the running service to reload its config, through files in its data folder.

This needs no signal, port or token: whoever may write to the folder may ask.
"""

import json
import secrets
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ...model.errors import TauwatchError
from ...storage.folder import is_in_use, naming_failures

_ANSWER_WITHIN_S = 60.0
_LOOK_EVERY_S = 0.1


def request_reload(folder: Path, within_s: float = _ANSWER_WITHIN_S) -> str:
    """Have the service reload its config, and return that file's name. A refusal is raised."""
    request = folder / f"reload-{secrets.token_hex(4)}.request"
    answer = request.with_suffix(".answer")
    deadline_s = time.monotonic() + within_s
    with naming_failures(folder):
        if not is_in_use(folder):
            raise TauwatchError(f"no tauwatch is running on {folder}")
        try:
            request.touch()
            while request.exists():
                if time.monotonic() > deadline_s:
                    raise TauwatchError(f"no answer in {within_s:g} s from the service on {folder}")
                time.sleep(_LOOK_EVERY_S)
            config_file, refusal = _read_answer(answer)
        finally:
            request.unlink(missing_ok=True)
            answer.unlink(missing_ok=True)
    if refusal:
        raise TauwatchError(f"the old config stays in use: {refusal}")
    return config_file


def _read_answer(path: Path) -> tuple[str, str | None]:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):  # as on a full disk
        raise TauwatchError("the service could not write its answer: see its log") from None


class ReloadRequests:
    """The service's side: the requests that wait in its data folder."""

    def __init__(self, folder: Path, config_file: Path) -> None:
        self._folder, self._config_file = folder, config_file.absolute()
        self._undeleted: set[Path] = set()  # or each would cause reloads without end

    def waiting(self) -> set[Path]:
        """Return the requests that have not been answered."""
        with suppress(OSError):
            return set(self._folder.glob("reload-*.request")) - self._undeleted
        return set()

    def answer(self, requests: Iterable[Path], refusal: str | None) -> None:
        """Tell those who asked that the config has been reloaded, or why it was refused."""
        text = json.dumps([str(self._config_file), refusal])
        for request in requests:
            with suppress(OSError):
                request.with_suffix(".answer").write_bytes(text.encode())
            try:
                request.unlink(missing_ok=True)
            except OSError:
                self._undeleted.add(request)
