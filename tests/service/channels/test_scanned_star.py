"""A short version of `benchmarks/scanning.py`: scanned clocks, with nuisances and a fault."""

import numpy as np
import pytest
from pytest import approx

from support.scan_trials import (
    Star,
    adev_of_true_phase,
    findings,
    oadev_points,
    run_with_nuisances,
    watch,
)
from tauwatch.alerts.messages import _shared_part
from tauwatch.service.runtime.status import status_of

CLOCKS, ROUNDS = 5, 75


def test_every_clock_keeps_its_own_phase_and_adev_through_the_nuisances(tmp_path):
    star = Star(CLOCKS, ROUNDS, seed=1)
    with star.scan(tmp_path, ROUNDS, tick_s=0.25) as scan:
        run_with_nuisances(star, scan, ROUNDS * star.tau0_s, switch_faults=3, run=scan.run)
        scan.analyse()
        assert findings(scan) == {}
        for port in range(CLOCKS):
            assert scan.errors_s(port) == approx(0, abs=1e-15)
            assert len(scan.slots(port)) > 0.7 * ROUNDS
            value = oadev_points(scan, port)[1].value
            assert value == approx(adev_of_true_phase(scan, port, 1), rel=1e-9, abs=0)
            assert abs(np.log(value / star.adev(port, star.tau0_s))) < 0.3  # three sigmas


def test_noise_in_one_clock_names_it_and_is_not_ok_while_the_alert_awaits_witnesses(tmp_path):
    star = Star(CLOCKS, ROUNDS + 20, seed=2)
    star.lay_in("clock noise", 2, ROUNDS * star.tau0_s)
    with star.scan(tmp_path, 2 * ROUNDS, tick_s=0.25) as scan:
        scan.run(ROUNDS * star.tau0_s).analyse()
        while scan.lab.monitors["c2"].compliance().verdict != "fail":
            scan.run(scan.clock.seconds + 3).analyse()
        assert scan.alerts() == []
        assert status_of(scan.lab).channels["c2"].state == "out-of-spec"
        watch(scan, scan.clock.seconds + star.tau0_s)
        assert findings(scan) == {("spec", "clock x2 or channel c2"): 1}


@pytest.mark.parametrize("rules", [["spec"], ["spec", "phase-jump"]], ids=["noise", "step"])
def test_a_fault_of_the_reference_names_it_in_one_incident(tmp_path, rules):
    star, is_step = Star(CLOCKS, ROUNDS + 40, seed=2), "phase-jump" in rules
    star.lay_in("reference step" if is_step else "reference noise", 0, (ROUNDS + 0.4) * star.tau0_s)
    with star.scan(tmp_path, 2 * ROUNDS, tick_s=0.25) as scan:
        watch(scan.run(ROUNDS * star.tau0_s), (ROUNDS + 13) * star.tau0_s)
        if is_step:
            scan.run((ROUNDS + 35) * star.tau0_s).analyse()
            watch(scan, (ROUNDS + 39) * star.tau0_s)
        suspects = "clock ref or instrument counter"
        assert findings(scan) == {(rule, suspects): CLOCKS for rule in rules}
        assert len({alert.incident for alert in scan.alerts()}) == 1
        assert _shared_part(scan.alerts()) == suspects
