"""The service definitions for Windows and macOS, as their parsers read them. Nothing is started."""

import plistlib
import shlex
from xml.etree import ElementTree

import typer.main

from support.project import TOP
from tauwatch.service.cli.program import app

MANUAL = (TOP / "docs/guides/run-as-a-service.md").read_text("utf-8")


def config_in(arguments):
    """Return the config that the command line would run."""
    assert arguments[0] == "run"
    context = typer.main.get_command(app).commands["run"].make_context("run", arguments[1:])
    return str(context.params["config_file"])


def test_the_windows_service_runs_what_the_manual_installs():
    service = ElementTree.parse(TOP / "deploy/tauwatch-service.xml").getroot()
    assert config_in(shlex.split(service.findtext("arguments"), posix=False)) in MANUAL
    assert service.findtext("executable").removesuffix(".exe") in MANUAL
    assert service.find("onfailure").get("action") == "restart"


def test_the_launchd_job_runs_what_the_manual_installs():
    job = plistlib.loads((TOP / "deploy/tauwatch.plist").read_bytes())
    program, *arguments = job["ProgramArguments"]
    assert config_in(arguments) in MANUAL
    assert program in MANUAL
    assert job["KeepAlive"] is True
