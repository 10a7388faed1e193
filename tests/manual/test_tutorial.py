"""The tutorial, as a reader follows it: its own commands and configs, and the output it shows.

Three things differ. The installation is left out, the ports are free ones, and five minutes of
imported samples take the place of the reader's wait.
"""

import re
import shlex
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from support.manual import code_blocks
from support.project import TOP
from support.served import lines_of
from support.servers import Running, free_port, wait_until
from tauwatch.service.cli.program import app

PATIENCE_S = 150
INSTALLING = {"python3", ".", "pip", "mkdir", "cd"}
# The words that differ from run to run: numbers, paths, addresses and noise types.
VARYING = re.compile(r"[-+]?\d.*|/.*|.*127\.0\.0\.1.*|[A-Z]+[FP]M\??")


def pattern_of(shown):
    """Return a regular expression for a block of output, in which `...` stands for any text."""
    words = [
        r"\S+" if VARYING.fullmatch(word) else ".*".join(map(re.escape, word.split("...")))
        for word in shown.split()
    ]
    return re.compile(r"\s+".join(words), re.DOTALL)


def invoke(*arguments):
    """Run a command in this process, and return what it has printed."""
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0 or arguments[0] == "status", result.output
    return result.stdout


class Reader(ExitStack):
    """Someone who follows the page, in the current folder."""

    def __init__(self):
        super().__init__()
        self.config, self.counter = Path("lab.toml"), None
        self.screen = None  # returns the last command's output

    def edit(self, block):
        """Save the first block as the config. A later block replaces the table that it names."""
        if self.config.exists():
            table = re.escape(block.splitlines()[0]) + r"\n(.+\n)*"
            self.config.write_text(re.sub(table, block, self.config.read_text()))
        else:
            block = block.replace("TCPIP::127.0.0.1::5025::SOCKET", self.counter.address)
            service = f'[service]\nlisten = "127.0.0.1:{free_port()}"\n[health]\ndisk_free_mb = 0'
            self.config.write_text(f"{block}\n{service}\n")

    def type(self, line):
        match shlex.split(line):
            case ["tauwatch", "emulate", *arguments]:
                self.counter = self.start("emulate", *arguments, "--port", 0)
            case ["tauwatch", "run", *arguments]:
                self.import_five_minutes()
                assert self.start("run", *arguments).address
            case ["tauwatch", "status", *arguments]:  # asked again until the lab has got there
                self.screen = lambda: invoke("status", *arguments)
            case ["tauwatch", *arguments, ">", file]:
                Path(file).write_text(invoke(*arguments))
            case ["tauwatch", *arguments]:
                printed = invoke(*arguments)
                self.screen = lambda: printed
            case ["cat", file]:
                self.screen = lambda: Path(file).read_text() if Path(file).exists() else ""
            case [program, *_]:
                assert program in INSTALLING, f"this test cannot run: {line}"

    def expect(self, shown):
        pattern = pattern_of(shown)
        deadline = time.monotonic() + PATIENCE_S
        while not pattern.search(printed := self.screen()):
            assert time.monotonic() < deadline, f"The page shows:\n{shown}\nBut it is:\n{printed}"
            time.sleep(1)  # `wait_until` asks more often, which `status` makes costly

    def start(self, *arguments):
        running = self.enter_context(Running(Path.cwd(), *arguments))
        self.screen = lambda: running.output
        return running

    def import_five_minutes(self):
        phase = 1e-11 * np.random.default_rng(0).normal(size=300).cumsum()
        Path("earlier.txt").write_text(lines_of(phase, start_ns=time.time_ns() - 310 * 10**9))
        invoke("import", str(self.config), "cs1-hm1", "earlier.txt")


def test_the_tutorial_gives_the_output_that_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("logging.disable", lambda level: None)  # `check` would mute later tests
    with Reader() as reader:
        for language, block in code_blocks(TOP / "docs/tutorial.md"):
            if language == "toml":
                reader.edit(block)
            elif language == "sh":
                for line in block.splitlines():
                    reader.type(line)
            else:
                reader.expect(block)
        wait_until(lambda: '"state":"resolved"' in Path("alerts.json").read_text())
    assert "Undecided" in Path("report.html").read_text("utf-8")
