"""Comparing channels, spans and open files through the API."""

import gzip
import json
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from typer.main import get_command
from typer.testing import CliRunner

from support.lab import CLOSED_RESOURCE, make_config
from support.served import lines_of, mjd_at, prepare, served
from tauwatch.formats.options import ReadOptions
from tauwatch.service.api import file_trace, middleware, open_files, span_results
from tauwatch.service.cli.program import app

X = (np.repeat([1e-11, 2e-11], 2000) * np.random.default_rng(0).normal(size=4000)).cumsum()
TEXT = lines_of(X[:2000])


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    config = make_config(tmp_path_factory.mktemp("compare"), resource=CLOSED_RESOURCE)
    prepare(config, "cs1", X)
    with ExitStack() as stack:
        yield stack.enter_context(served(config))


def upload(service, content, **query):
    headers = {"Authorization": f"Bearer {service.get('access')['token']}"}
    return service.client.post("/api/v1/files", content=content, params=query, headers=headers)


def test_spans_and_a_file_give_the_values_of_analyze(service, tmp_path):
    (path := tmp_path / "before").write_text(TEXT)
    line = ["analyze", str(path), "--kind", "phase", "--json"]
    expected = json.loads(CliRunner().invoke(app, line).stdout)["statistics"]["oadev"]
    file = upload(service, gzip.compress(TEXT.encode()), name="../<b>.gz", kind="phase").json()
    assert file["description"].startswith("../<b>.gz: columns, phase in s, tau0 1 s, 2000 samples")
    sources = ["cs1:last=2000s", f"cs1:start={mjd_at(0)},end={mjd_at(1999)}", f"files/{file['id']}"]
    found = service.get("compare", source=sources, reference=1, spec="oadev=1:1e-10,4:1e-11")
    after, before, opened = found["curves"]
    for point, alone in zip(before["stability"]["statistics"]["oadev"], expected, strict=True):
        assert point == pytest.approx(alone, rel=1e-12, abs=0)
    assert opened["stability"]["statistics"]["oadev"] == expected
    assert {(ratio["value"], ratio["significant"]) for ratio in opened["ratios"]} == {(1, False)}
    assert after["ratios"][0]["lo"] < 2 < after["ratios"][0]["hi"]
    assert (after["ratios"][0]["significant"], before["ratios"]) == (True, [])
    assert [tau for tau, _ in found["limits"]] == [1, 2, 4]
    assert "overlap in time" in found["warnings"][0]
    assert service.get("status")["channels"]["cs1"]["stored"] == 4000


def test_a_file_is_drawn_as_a_channel_with_the_same_samples_is(service, monkeypatch):
    monkeypatch.setattr(file_trace, "_SAMPLES_AT_ONCE", 700)
    route, span = f"files/{upload(service, TEXT, kind='phase').json()['id']}", {"end": mjd_at(1999)}
    for quantity in ("phase", "frequency"):
        query = {"quantity": quantity, "remove": "drift"}
        ours, theirs = (
            service.get(f"{route}/samples", **query),
            service.get("channels/cs1/samples", **query, **span),
        )
        assert ours["used"]["mjd"] == theirs["used"]["mjd"]
        assert ours["used"]["value"] == pytest.approx(theirs["used"]["value"], rel=0, abs=1e-20)
    assert service.get(f"{route}/spectrum") == service.get("channels/cs1/spectrum", **span)


@pytest.mark.parametrize(
    ("query", "status", "message"),
    [
        ({"source": "nothing"}, 404, "no channel 'nothing'"),
        ({"source": "files/0"}, 404, "open it again"),
        ({"source": "cs1:last=soon"}, 422, "cs1: last: 'soon' is not a duration"),
        ({"source": "cs1:lst=1h"}, 422, "cs1: lst: give only start, end or last"),
        ({"source": "cs1", "reference": 1}, 422, "reference: should be under 1"),
        ({"source": "cs1", "spec": "mine"}, 422, "spec: should be one of"),
        ({"source": ["cs1"] * 8}, 422, "source: "),
    ],
)
def test_a_bad_comparison_is_explained(service, query, status, message):
    answer = service.client.get("/api/v1/compare", params=query)
    assert (answer.status_code, message in answer.json()["detail"]) == (status, True), answer.text


def test_a_long_span_is_a_job_whose_curve_serves_the_next_comparison(service, monkeypatch):
    query = {"source": ["cs1:last=1000s", "cs1:last=4000s"], "statistic": "ohdev"}
    expected = service.get("compare", **query)
    monkeypatch.setattr(span_results, "MOST_SLOTS", 3000)
    assert "cs1: this span has 4,000" in service.client.get("/api/v1/compare", params=query).text
    job = service.client.get("/api/v1/compare", params=query, headers={"Prefer": "respond-async"})
    url = job.url.join(job.headers["Location"])
    assert service.client.get(url, params={"wait": 60}).json()["state"] == "done"
    assert service.client.get(f"{url}/result").json() == expected
    assert service.get("compare", **query, reference=1)["curves"][0]["ratios"]


def test_an_empty_span_is_no_error(service):
    found = service.get("compare", source=["cs1:end=50000", "cs1"])
    assert found["curves"][1]["finding"] == "no tau in common with the reference"


def test_a_file_is_bounded_and_its_errors_have_its_own_name(service, monkeypatch):
    def refusal(content, **query):
        answer = upload(service, content, name="a.txt", **query)
        return f"{answer.status_code} {answer.json()['detail']}"

    assert refusal(TEXT).startswith("422 a.txt: phase or frequency?")
    assert refusal(b"").startswith("422 a.txt: no readings")
    assert refusal(b"PK\x03\x04").startswith("422 a.txt: not a readable xlsx")
    assert refusal(TEXT, tau0="soon").startswith("422 tau0: 'soon' is not a duration")
    monkeypatch.setattr(open_files, "_MOST_SLOTS", 1999)
    assert refusal(TEXT, kind="phase").startswith("422 a.txt: it spans over 1,999 samples")
    for module in (open_files, middleware):
        monkeypatch.setattr(module, "LARGEST_FILE_BYTES", len(TEXT) - 1)
    assert refusal(TEXT).startswith("413 ")
    assert refusal(gzip.compress(TEXT.encode())).startswith("422 a.txt: it unpacks to over")


def test_files_are_forgotten_when_old_or_crowded_out(tmp_path, monkeypatch):
    (path := tmp_path / "a").write_text(TEXT)
    file = open_files.read_upload(path, "a", ReadOptions("phase"), False, "strict")
    monkeypatch.setattr(open_files, "_MOST_SAMPLES", 4000)
    times_s = iter([0, 1, 2, 3, 2 + open_files.KEPT_S])
    files = open_files.OpenFiles(lambda: next(times_s))
    for id_ in "abac":
        files.add(replace(file, id=id_))
    assert [id_ for id_ in "abc" if files.get(id_)] == ["a", "c"]
    files.forget_old()
    assert [id_ for id_ in "abc" if files.get(id_)] == ["c"]


def test_an_upload_takes_the_flags_that_read_a_file_and_no_internal_option(service):
    route = service.client.get("/openapi.json").json()["paths"]["/api/v1/files"]["post"]
    flags = get_command(app).commands["analyze"].params
    reading = {flag.opts[0][2:] for flag in flags if flag.rich_help_panel == "Reading the file"}
    assert {one["name"] for one in route["parameters"]} == reading | {"name", "outliers", "gaps"}
