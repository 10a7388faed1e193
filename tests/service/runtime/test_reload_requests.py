from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.servers import wait_until
from tauwatch.model.errors import TauwatchError
from tauwatch.service.runtime.reload_requests import ReloadRequests, request_reload


@pytest.fixture
def folder(journal):
    """A data folder that a service holds. No request or answer may be left in it."""
    yield journal.path.parent
    assert not list(journal.path.parent.glob("reload*"))


def ask(folder, refusal=None, askers=1):
    service = ReloadRequests(folder, Path("/etc/lab.toml"))
    with ThreadPoolExecutor(askers) as pool:
        asked = [pool.submit(request_reload, folder) for _ in range(askers)]
        wait_until(lambda: len(service.waiting()) == askers)
        service.answer(service.waiting(), refusal)
        return [one.result() for one in asked]


def test_each_who_asks_is_told_which_file_was_read(folder):
    assert ask(folder, askers=2) == ["/etc/lab.toml"] * 2


def test_a_refusal_reaches_who_asked(folder):
    with pytest.raises(TauwatchError, match="the old config stays in use: it needs a restart"):
        ask(folder, "it needs a restart")


def test_a_full_disk_is_not_taken_for_success(folder, monkeypatch):
    monkeypatch.setattr(Path, "write_bytes", lambda path, _: path.touch())
    with pytest.raises(TauwatchError, match="could not write its answer"):
        ask(folder)


def test_a_service_that_does_not_answer_is_named(folder):
    with pytest.raises(TauwatchError, match="no answer in 0 s from the service"):
        request_reload(folder, within_s=0)


def test_it_says_so_if_no_service_runs(tmp_path):
    with pytest.raises(TauwatchError, match="no tauwatch is running"):
        request_reload(tmp_path / "data")


def test_a_request_that_cannot_be_deleted_is_answered_once(tmp_path):
    (tmp_path / "reload-1.request").mkdir()
    service = ReloadRequests(tmp_path, Path("lab.toml"))
    waiting = service.waiting()
    assert len(waiting) == 1
    service.answer(waiting, None)
    assert not service.waiting()
