"""How often the cornered hat's 95 % intervals hold each clock's true deviation, on 4096 points."""

import sys

import numpy as np

from support.hat_coverage import CASES, hat_coverage

FACTORS = [1, 8, 64, 256, 512]


def main() -> None:
    runs = int(sys.argv[1]) if sys.argv[1:] else 400
    print("per cent held at m =", *FACTORS, "by the worst clock; the widths over those needed")
    for name, case in CASES.items():
        held, widths = hat_coverage(case, FACTORS, runs)
        cells = " ".join(f"{100 * share:5.1f}" for share in held.min(axis=0))
        print(f"{name:36}{cells}   ", *np.round(widths.max(axis=0), 2), flush=True)


if __name__ == "__main__":
    main()
