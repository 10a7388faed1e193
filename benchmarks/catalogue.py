"""The catalogue of faults and nuisances: what is caught, how small and how soon.

    catalogue.py [--data FOLDER] [--moments N] [--seed N] [--only TEXT ...] [--clock TEXT]

Each entry is laid into each clock that it suits, at each of its sizes and at N random moments.
FOLDER holds the real records, as `support.catalogue.clocks.real` reads them.
"""

import argparse
import logging
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np

from support.catalogue import clocks
from support.catalogue.entry import CATALOGUE


@cache
def all_clocks(data: Path | None, seed: int) -> list[clocks.Clock]:
    return [*clocks.simulated(seed), *(clocks.real(data) if data else [])]


def try_entry(options: argparse.Namespace, index: int) -> tuple[str, list[str]]:
    """Return the entry's row of the table, and a line for each trial that came out wrong."""
    entry, wrong, outcomes = CATALOGUE[index], [], {}
    for seed in range(options.seed, options.seed + options.moments):
        for clock in all_clocks(options.data, seed):
            if options.clock in clock.name and entry.applies_to(clock):
                for size in (*entry.sizes, *entry.smaller):
                    outcome = entry.outcome(clock, size, seed)
                    outcomes.setdefault(size, []).append(outcome)
                    if outcome.wrong and size in entry.sizes:
                        wrong.append(f"  {clock.name}, {size:g}, seed {seed}: {outcome.wrong}")
    required = [outcome for size in entry.sizes for outcome in outcomes.get(size, [])]
    cells = [entry.name, f"{len(required) - len(wrong)} of {len(required)}"]
    if not entry.rules:
        warnings = Counter(rule for outcome in required for rule in set(outcome.warnings))
        cells.append(smallest_right(outcomes))
        cells.append(", ".join(f"`{rule}` in {count}" for rule, count in warnings.items()))
    elif delays := [outcome.delay for outcome in required if not outcome.wrong]:
        cells += [f"`{entry.rules[0]}`", smallest_right(outcomes)]
        cells.append(f"{np.median(delays):.0f}, {max(delays)}")
    return f"| {' | '.join(cells)} |", wrong


def smallest_right(outcomes: dict[float, list]) -> str:
    """Return the size from which every trial was right, and in brackets that at which any was."""
    right = {size: [not one.wrong for one in some] for size, some in outcomes.items()}
    always = [size for size in right if all(all(right[other]) for other in right if other >= size)]
    at_best = min(size for size in right if any(right[size]))
    least = min(always, default=np.nan)
    return f"{least:g}" if least == at_best else f"{least:g} ({at_best:g})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--moments", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="*", default=[""])
    parser.add_argument("--clock", default="")
    options = parser.parse_args()
    chosen = [
        k for k, one in enumerate(CATALOGUE) if any(text in one.name for text in options.only)
    ]
    chosen.sort(key=lambda k: not CATALOGUE[k].rules)  # the nuisances last
    with ProcessPoolExecutor(2, initializer=logging.disable, initargs=(logging.WARNING,)) as pool:
        for row, wrong in pool.map(partial(try_entry, options), chosen):
            print(row, *wrong, sep="\n", flush=True)


if __name__ == "__main__":
    main()
