"""Each entry of the catalogue, at one size on one simulated clock. The benchmark has the rest."""

import pytest

from support.catalogue import clocks
from support.catalogue.entry import CATALOGUE
from support.reference import shared

QUICK = [entry for entry in CATALOGUE if entry.history + entry.samples < 12_000]


@pytest.fixture(scope="module")
def simulated():
    return list(clocks.simulated(seed=0, count=16_000))


@pytest.mark.parametrize("entry", QUICK, ids=lambda entry: entry.name)
def test_a_fault_is_reported_and_a_nuisance_wakes_nobody(simulated, entry):
    suitable = [clock for clock in simulated if entry.applies_to(clock)]
    clock = suitable[len(entry.name) % len(suitable)]
    assert entry.outcome(clock, entry.sizes[0], seed=0).wrong == ""


@pytest.mark.parametrize(
    ("entry_name", "clock_name", "size"),
    [
        ("a slip, and later the noise rises", "caesium", 3),  # only long taus show the noise
        ("a frequency offset", "maser", 2),  # its onset must not be learnt as the clock's wander
        ("bad readings on both sides of a gap", "rubidium, coarse counter", 1e3),
        ("the first three readings after a restart", "GNSS receiver", 15),
        ("pulses are missing, and the one after", "GNSS receiver", 30),
    ],
)
def test_so_it_is_on_the_clock_that_makes_it_hardest(simulated, entry_name, clock_name, size):
    (entry,) = [entry for entry in CATALOGUE if entry.name.startswith(entry_name)]
    (clock,) = [clock for clock in simulated if clock.name == clock_name]
    assert [entry.outcome(clock, size, seed).wrong for seed in range(3)] == [""] * 3


def test_a_real_receiver_that_has_just_turned_noisy_has_made_no_slew():
    receiver = next(clocks.real(shared("")))
    (entry,) = [entry for entry in CATALOGUE if entry.name.startswith("the counter freezes while")]
    assert entry.outcome(receiver, 10, seed=1).wrong == ""


def test_a_daily_cycle_that_the_first_day_shows_in_part_is_no_drift():
    *_, maser = clocks.simulated(seed=2)
    (entry,) = [entry for entry in CATALOGUE if entry.name.startswith("a daily cycle")]
    assert entry.outcome(maser, 3e-15, seed=2).wrong == ""
