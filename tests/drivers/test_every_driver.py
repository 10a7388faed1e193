"""The suite that every driver passes, against its emulator. A new driver needs a row in CASES."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from support.rig import PHASE, replayed_readings
from tauwatch.drivers.transports.transcript import Transcript
from tauwatch.simulation.device import FAULT_S
from tauwatch.simulation.emulator import EmulatorSetup
from tauwatch.simulation.registry import EMULATORS
from tauwatch.simulation.signals import Replay

# No two are alike, so a stored value shows which reading it is, and a torn one is none of them.
STEPS = np.arange(200) * 1000 + np.random.default_rng(0).integers(1, 9, 200) * 100
PHASE_S = (250_000 + STEPS) * 1e-12
FREQUENCY_HZ = 10e6 + STEPS * 1e-5
GAP_FREE = 'kind = "frequency"\nnominal = 10e6\ntau0 = 1\n'
GATED = GAP_FREE + "gate = 0.1\n"
VOLTMETER = {"setup": ["CONF:VOLT:DC", "VOLT:NPLC 1"], "query": "READ?", "scale": 1e-6}


@dataclass
class Case:
    driver: str
    faulty_links: str  # those that it meets every fault on
    channel: str = PHASE
    keys: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)

    def __str__(self):
        kind = {PHASE: "phase", GATED: "gated", GAP_FREE: "gap-free"}[self.channel]
        return "-".join([self.driver, kind, *map(str, self.options.values())])

    @property
    def emulator(self):
        return EMULATORS[self.driver](EmulatorSetup(Replay(np.zeros(0))))

    def connect(self, rig, link, **keys):
        values = PHASE_S if self.channel == PHASE else FREQUENCY_HZ
        emulator = rig.emulate(self.driver, values, **self.options)
        return rig.connect(emulator, self.driver, link, self.channel, **self.keys, **keys)

    def places(self, samples):
        """Of each sample in the known record."""
        truth = PHASE_S if self.channel == PHASE else STEPS * 1e-12
        values = np.array([sample.value for sample in samples]) % 1e-6  # a phase meter's origin
        places = np.abs(values[:, None] - truth).argmin(axis=1)
        assert values == pytest.approx(truth[places], abs=1e-15)
        return places


CASES = [
    Case("text", "socket serial", keys={"columns": ["mjd", "value"]}),
    Case("scpi", "socket serial", keys=VOLTMETER),
    Case("keysight-53230a", "socket vxi11"),
    Case("keysight-53230a", "prologix", GAP_FREE),
    Case("keysight-53220a", "socket", GATED),
    Case("hp-53131a", "prologix vxi11"),
    Case("hp-53132a", "prologix-usb", GATED),
    Case("hp-53131a-talk-only", "serial"),
    Case("hp-53132a-talk-only", ""),
    Case("hp-5370a", "", GATED),
    Case("hp-5370b", "prologix"),
    Case("srs-sr620", "serial prologix"),
    Case("srs-sr620", "socket", GATED),
    Case("pendulum-cnt90", "prologix"),
    Case("pendulum-cnt91", "vxi11", GAP_FREE),
    Case("tektronix-fca3000", "", GATED),
    Case("tektronix-fca3100", "", GAP_FREE),
    Case("tapr-ticc", "serial socket"),
    Case("tapr-ticc", "serial", options={"mode": "Interval"}),
    Case("tapr-ticc", "socket", options={"firmware": 2020, "wrap_digits": 1}),
    Case("tsc-5115a", "", keys={"carrier": 10e6}),
    Case("tsc-5120a", "socket", keys={"carrier": 10e6}),
    Case("tsc-5125a", "", keys={"carrier": 10e6}),
    Case("microchip-53100a", ""),
]


def test_no_emulator_is_left_out():
    assert {case.driver for case in CASES} == set(EMULATORS) - {"thermometer"}


@pytest.mark.parametrize(
    ("case", "link"),
    [(case, link) for case in CASES for link in case.emulator.connections],
    ids=str,
)
def test_a_known_record_comes_out_right_and_its_transcript_replays(rig, case, link):
    rig.transcript = Transcript(rig.clock)
    samples = case.connect(rig, link).run(12).samples()
    assert rig.errors == []
    assert len(samples) >= 8
    assert set(np.diff(case.places(samples))) == set(np.diff(rig.column("slot"))) == {1}
    assert (len(set(rig.column("segment"))), rig.builder.rejected) == (1, 0)
    assert len(replayed_readings(rig.config, rig.transcript, rig.folder)) >= len(samples)


@pytest.mark.parametrize(
    ("case", "link", "fault"),
    [
        (case, link, fault)
        for case in CASES
        for link in case.faulty_links.split()
        for fault in case.emulator.faults
    ],
    ids=str,
)
def test_it_resumes_after_a_fault_and_marks_the_place(rig, case, link, fault):
    before = len(case.connect(rig, link, timeout=0.3).run(7).samples())
    rig.inject_fault(fault)
    rig.run(FAULT_S + 12)
    for _ in range(60):  # a phase meter is given a minute to start
        if rig.samples()[-3].tag_ns > rig.clock().utc_ns - 4e9:
            break
        rig.run(1)
    samples = rig.samples()
    places, slots = case.places(samples), np.array(rig.column("slot"))
    joined = np.diff(rig.column("segment")) == 0
    assert before >= 3
    assert np.all(np.diff(places) > 0), "a reading was stored twice, or out of order"
    assert np.array_equal(np.diff(places)[joined], np.diff(slots)[joined]), "a gap is not marked"
    assert samples[-3].tag_ns > rig.clock().utc_ns - 4e9, rig.errors
    assert joined[-2:].all()
    assert rig.instrument.driver.fault is None
    if fault == "lost-reference" and case.options.get("firmware") != 2020:
        assert any("reference" in error for error in rig.errors), rig.errors
