import runpy
from pathlib import Path


def test_a_short_fault_run(tmp_path):
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "faults.py"))
    assert script["faults_after"](2, 0, tmp_path) == []
