"""Who may read, and who may change things."""

import pytest
from fastapi import HTTPException

from support.lab import write_config
from support.served import served
from tauwatch.config.schema import Address
from tauwatch.service.api.access import Access
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.runtime.errors import SettingError

NOTE = {"text": "hello"}
TOKEN = 'token = { env = "LAB_TOKEN" }'


@pytest.fixture
def configured(tmp_path, feed, monkeypatch):
    def load(keys=""):
        path = write_config(tmp_path, feed.resource)
        path.write_text(path.read_text().replace("[service]", f"[service]\n{keys}"))
        return read_config(path)

    monkeypatch.setenv("LAB_TOKEN", "s3cret")
    return load


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def post(service, headers):
    return service.client.post("/api/v1/notes", json=NOTE, headers=headers).status_code


def test_without_a_token_in_the_config_only_our_own_page_and_local_programs_may_write(configured):
    with served(configured()) as service:
        token = bearer(service.get("access")["token"])
        assert [post(service, headers) for headers in ({}, bearer("guess"))] == [401, 401]
        for headers in [
            {"Origin": "http://elsewhere.example"},
            {"Origin": "null"},
            {"Origin": "http://127.0.0.1"},  # another port is another site
            {"Sec-Fetch-Site": "same-site"},
            {"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"},
            {"Host": "127.0.0.1.rebound.example"},
            {"Host": "[::1"},
            {"X-Forwarded-For": "192.0.2.1"},
        ]:
            assert post(service, token | headers) == 403, headers
            told = service.client.get("/api/v1/access", headers=headers)
            assert (told.json()["token"], told.json()["write"]) == (None, False)
            assert "access-control-allow-origin" not in told.headers
        assert service.get("notes") == []
        assert post(service, token | {"Origin": service.url}) == 201
        too_long = service.client.post("/api/v1/notes", json={"text": "x" * 40_000})
        assert too_long.status_code == 413


def test_beyond_loopback_without_a_token_it_is_read_only(configured):
    access = Access(configured().service.model_copy(update={"listen": Address("0.0.0.0", 8642)}))
    headers = {"host": "localhost:8642"}
    access.check_read(headers)
    assert access.rights(headers).token is None
    with pytest.raises(HTTPException, match=r"403.*read-only"):
        access.check_write(headers)


def test_every_route_that_changes_anything_needs_the_token(configured):
    with served(configured(TOKEN)) as service:
        assert service.get("access") == {
            "read": True, "write": False, "needs_token": True, "token": None,
        }  # fmt: skip
        paths = service.client.get("/openapi.json").json()["paths"]
        changing = [(m, path) for path in paths for m in paths[path] if m != "get"]
        changing.remove(("delete", "/api/v1/jobs/{id}"))  # a reader may cancel a job of their own
        answers = {
            service.client.request(m, p.format(id=1), json=NOTE).status_code for m, p in changing
        }
        assert (len(changing), answers) == (9, {401})
        assert post(service, bearer("s3cret") | {"Origin": "http://elsewhere.example"}) == 403
        assert post(service, bearer("s3cret") | {"Host": "lab.example"}) == 201


def test_a_private_lab_tells_nothing_without_the_token(configured):
    with served(configured(f"{TOKEN}\nprivate = true")) as service:
        paths = service.client.get("/openapi.json").json()["paths"]
        readable = [path.format(name="cs1", id=1) for path in paths if "get" in paths[path]]
        open_to_all = [path for path in readable if service.client.get(path).status_code != 401]
        assert open_to_all == ["/healthz", "/api/v1/access"]
        assert service.client.get("/api/v1/status", headers=bearer("s3cret")).status_code == 200
        assert "s3cret" not in service.client.get("/api/v1/access", headers=bearer("s3cret")).text


def test_a_token_that_is_not_there_stops_the_start(configured, monkeypatch):
    monkeypatch.delenv("LAB_TOKEN")
    with pytest.raises(SettingError, match=r"service: .* LAB_TOKEN"), served(configured(TOKEN)):
        pass
