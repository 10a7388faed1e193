"""How often the fit of a sensitivity finds an effect that is not there, and covers one that is.

Run it as `python benchmarks/sensitivity.py [RUNS]`.
"""

import sys

import numpy as np

from support.rooms import CAESIUM, CRYSTAL, FLICKER, RANDOM_WALK, Case

UNRELATED = {
    "random-walk FM": Case(RANDOM_WALK, points=720),
    "flicker FM and drift": Case(FLICKER),
    "caesium": Case(CAESIUM),
    "crystal, daily cycle": Case(CRYSTAL, "daily", sensor_noise=0.01, points=2880, every=10),
    "crystal, untidy": Case(CRYSTAL, "cycles", untidy=True),
    "crystal, 60 points": Case(CRYSTAL, points=60),
}
CRYSTAL_IN_ROOM = Case(CRYSTAL, per_kelvin=1e-10, delay_s=600)
RELATED = {
    "delay": CRYSTAL_IN_ROOM,
    "time constant": CRYSTAL_IN_ROOM.but(room="cycles", delay_s=0, time_constant_s=600),
    "noisy thermometer": CRYSTAL_IN_ROOM.but(room="cycles", sensor_noise=0.05),
    "daily cycle": CRYSTAL_IN_ROOM.but(room="daily", sensor_noise=0.01, points=2880, every=5),
    "coarse thermometer": CRYSTAL_IN_ROOM.but(room="cycles", resolution=0.25, per_kelvin=1e-9),
    "untidy": CRYSTAL_IN_ROOM.but(untidy=True, every=2, per_kelvin=3e-10),
    "weak": CRYSTAL_IN_ROOM.but(room="cycles", per_kelvin=2e-11),
}


def main(runs: int) -> None:
    print(f"An unrelated temperature, {runs} runs: the share that is called significant")
    for name, case in UNRELATED.items():
        share = np.mean([case.fit(seed).is_significant for seed in range(runs)])
        print(f"  {name:24}{share:7.1%}", flush=True)
    print(f"A crystal that follows it, {runs // 4} runs")
    print(f"  {'':24}  found  in 1 u  in 2 u  median u  lag in 2 u  wrong limits")
    for name, case in RELATED.items():
        fits = [case.fit(seed) for seed in range(runs // 4)]
        lag_s, found = case.delay_s + case.time_constant_s, [f for f in fits if f.is_significant]
        errors = np.array([abs(f.coefficient - case.per_kelvin) / f.uncertainty for f in found])
        relative = np.median([fit.uncertainty for fit in found]) / case.per_kelvin
        wrong_limits = sum(f.upper_limit < case.per_kelvin for f in fits if not f.is_significant)
        lags = np.mean([abs(fit.lag - lag_s) <= 2 * fit.lag_uncertainty for fit in found])
        shares = len(found) / len(fits), np.mean(errors <= 1), np.mean(errors <= 2)
        row = "".join(f"{share:7.0%} " for share in shares)
        print(f"  {name:24}{row}{relative:9.1%}{lags:12.0%}{wrong_limits:14}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
