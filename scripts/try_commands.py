"""Try every command of the tauwatch that is installed in this Python, on any operating system.

    python scripts/try_commands.py [TRIAL...]

It needs only the standard library, and tauwatch with its extra `plot`. All traffic is on loopback.
"""

import json
import math
import random
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench import IS_WINDOWS, Bench, wait_for

_AT_ONCE = 4  # a trial mostly waits for samples
_SPEC = 'spec = "tight"\n[specs.tight]\noadev = [[1, 1e-11]]\n'
_SLOW_HOOK = """
import subprocess, sys, time
child = "import time\\nwhile True: open('beats', 'a').write('.'); time.sleep(0.1)"
subprocess.Popen([sys.executable, "-c", child])
time.sleep(600)
"""


def try_demo(bench: Bench) -> None:
    with bench.start("demo", "--listen", "127.0.0.1:0") as demo:
        demo.wait_for_output("Ctrl-C stops")
        wait_for(lambda: all(one["stored"] for one in demo.get("status")["channels"].values()))
        for route, media_type in [
            ("/", "text/html"),
            ("/static/main.js", "text/javascript"),
            ("/plotly.min.js", "text/javascript"),
        ]:
            with demo.open(route) as response:
                assert response.headers.get_content_type() == media_type
                assert response.read()
        demo.stop()


def try_emulate_and_check(bench: Bench) -> None:
    for link in ("vxi11", "prologix", "socket"):
        with bench.counter(link) as emulator:
            assert "53230A" in bench.run("check", "lab.toml")
            emulator.stop()
    said = bench.run("check", "lab.toml", status=1)
    assert "check the address and port" in said, said
    if IS_WINDOWS:
        said = bench.run("emulate", "srs-sr620", "--link", "serial", status=1)
        assert "Windows has no pseudo-terminals" in said, said


def try_a_kill_and_a_second_run(bench: Bench) -> None:
    with bench.counter():
        with bench.start("run", "lab.toml") as first:
            wait_for(lambda: first.stored() >= 5)
            assert "another tauwatch is running" in bench.run("run", "lab.toml", status=1)
            before = _rows(bench.run("export", "lab.toml", "cs"))
        with bench.start("run", "lab.toml") as second:
            stored = second.stored()
            wait_for(lambda: second.stored() >= stored + 3)
            wait_for(lambda: second.get("channels/cs/stability")["samples"] > len(before))
            second.stop()
    assert len(before) >= 5
    assert _rows(bench.run("export", "lab.toml", "cs"))[: len(before)] == before


def try_reload(bench: Bench) -> None:
    with bench.counter(), bench.start("run", "lab.toml") as service:
        assert service.get("status")["channels"]["cs"]["spec"] is None
        bench.write_config(_SPEC)
        assert "has reloaded" in bench.run("reload", "lab.toml")
        assert service.get("status")["channels"]["cs"]["spec"] == "tight"
        bench.write_config('[[hooks]]\ntype = "command"\ncommand = ["./absent"]')
        assert "the old config stays in use" in bench.run("reload", "lab.toml", status=1)


def try_a_hook_that_times_out(bench: Bench) -> None:
    (bench.folder / "slow.py").write_text(_SLOW_HOOK)
    hook = f"[[hooks]]\ntype = 'command'\ncommand = ['{sys.executable}', 'slow.py']\ntimeout = 30"
    bench.write_config(hook)
    assert "ran over 30 s" in bench.run("test-hooks", "lab.toml", status=1)
    beats = (bench.folder / "beats").read_text()
    time.sleep(2)
    assert beats
    assert (bench.folder / "beats").read_text() == beats, "the hook's own child is still running"


def try_backup_and_restore(bench: Bench) -> None:
    with bench.counter(), bench.start("run", "lab.toml") as service:
        wait_for(lambda: service.stored() >= 3)
        said = bench.run("backup", "lab.toml", "lab #1.backup")
        samples = int(said.split(" holds ")[1].split()[0])
        wait_for(lambda: service.stored() > samples + 2)
        assert "stop it first" in bench.run("restore", "lab.toml", "lab #1.backup", status=1)
    assert "replaced" in bench.run("restore", "lab.toml", "lab #1.backup")
    assert len(_rows(bench.run("export", "lab.toml", "cs"))) == samples
    if IS_WINDOWS:  # a name that begins with two backslashes, as that of a share does
        assert "holds" in bench.run("backup", "lab.toml", rf"\\?\{bench.folder}\shared.backup")


def try_a_salvage_while_running(bench: Bench) -> None:
    with bench.counter(), bench.start("run", "lab.toml") as service:
        wait_for(lambda: service.stored() >= 3)
        before = _rows(bench.run("export", "lab.toml", "cs"))
        (bench.folder / "data" / "salvage-wanted").touch()  # as a command that found damage would
        service.wait_for_output("a new one is in use")
        stored = service.stored()
        wait_for(lambda: service.stored() >= stored + 3)
    after = _rows(bench.run("export", "lab.toml", "cs"))
    assert after[: len(before)] == before
    assert len(after) > len(before)


def try_import_export_and_analyze(bench: Bench) -> None:
    phase_s = _write_record(bench.folder / "τ.txt")
    bench.write_config()
    bench.run("import", "lab.toml", "cs", "τ.txt")
    exported = bench.run("export", "lab.toml", "cs")
    assert [float(row[1]) for row in _rows(exported)] == phase_s
    triples = zip(phase_s, phase_s[1:], phase_s[2:], strict=False)
    squares = [(a - 2 * b + c) ** 2 for a, b, c in triples]
    expected = math.sqrt(sum(squares) / (2 * len(squares)))
    document = json.loads(bench.run("analyze", "-", "--stat", "oadev", "--json", text=exported))
    assert math.isclose(document["statistics"]["oadev"][0]["value"], expected, rel_tol=1e-9)
    bench.run("analyze", "τ.txt", "--kind", "phase", "--stat", "oadev", "--plot", "τ.png")
    assert (bench.folder / "τ.png").read_bytes().startswith(b"\x89PNG")


def try_the_other_analyses(bench: Bench) -> None:
    _write_record(bench.folder / "a.txt")
    for line in [
        "trend a.txt --kind phase",
        "noise a.txt --kind phase",
        "spectrum a.txt --kind phase",
        "subtract a.txt --kind phase",
        "dynamic a.txt --kind phase --window 200s",
        "distribution a.txt --kind phase",
        "convert a.txt --kind phase --to frequency",
        "hat A,B=a.txt B,C=a.txt C,A=a.txt --kind phase",
        "model --h0 1e-22",
    ]:
        assert bench.run(*line.split()), line


def try_the_other_commands(bench: Bench) -> None:
    _write_record(bench.folder / "a.txt")
    bench.write_config()
    for line in [
        "import lab.toml cs a.txt",
        "exclude lab.toml cs --from 60000.001 --to 60000.002 --why τ",
        "breaks lab.toml cs",
        "undo lab.toml 1",
        "silence add lab.toml --for 2h --why τ",
        "trust-clock lab.toml",
        "report lab.toml cs --output -",
    ]:
        assert bench.run(*line.split()), line
    assert "τ" in bench.run("silence", "list", "lab.toml")
    bench.run("join", "lab.toml", "cs", "--at", "60000.005", "--why", "none", status=1)
    for line in ["verify lab.toml", "claim lab.toml cs"]:
        assert "influxdb" in bench.run(*line.split(), status=1).lower()


def _write_record(path: Path) -> list[float]:
    """Write a file of white phase noise with MJDs, and return its values."""
    generator = random.Random(1)
    phase_s = [generator.gauss(0, 1e-9) for _ in range(1000)]
    path.write_text("".join(f"{60000 + k / 86400:.11f} {x!r}\n" for k, x in enumerate(phase_s)))
    return phase_s


def _rows(exported: str) -> list[list[str]]:
    return [line.split() for line in exported.splitlines() if not line.startswith("#")]


def _passes(trial: Callable[[Bench], None]) -> bool:
    """Run a trial in a folder of its own, and print how it went."""
    began_s, error = time.monotonic(), ""
    with tempfile.TemporaryDirectory(" lab é", ignore_cleanup_errors=True) as folder:
        try:
            trial(Bench(Path(folder)))
        except Exception:
            error = traceback.format_exc()
    verdict, seconds = "FAILED" if error else "passed", time.monotonic() - began_s
    print(f"{error}{verdict}: {trial.__name__}, in {seconds:.0f} s", flush=True)
    return not error


def main() -> None:
    trials = {name: trial for name, trial in globals().items() if name.startswith("try_")}
    if unknown := set(sys.argv[1:]) - set(trials):
        sys.exit(f"there is no trial {min(unknown)}; there are: {', '.join(trials)}")
    print(f"Python {sys.version} on {sys.platform}", flush=True)
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        passed = list(pool.map(_passes, [trials[name] for name in sys.argv[1:] or trials]))
    print(f"{sum(passed)} of {len(passed)} passed")
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
