"""How the scatter of the offset and the drift compares with their stated uncertainty.

It simulates records of known truth, and with --data it cuts real records into pieces. Each figure
is the rms error over the mean of the stated uncertainties. In brackets is the percentage of errors
that are over two uncertainties.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from support.trends import LAYOUTS, NOISES, has_true_offset, scatter_ratio, simulated_span
from tauwatch.analysis.compiled import Array
from tauwatch.analysis.span import Span
from tauwatch.analysis.stability.offset_drift import offset_and_drift
from tauwatch.model.measurement import Measurement

POINTS = 2048


def cell(errors: Array, uncertainties: Array) -> str:
    beyond_percent = 100 * np.mean(abs(errors) > 2 * uncertainties)
    return f"{scatter_ratio(errors, uncertainties):.2f} ({beyond_percent:2.0f})"


def simulate(records: int) -> None:
    """Print a table for the offset and one for the drift."""
    random = np.random.default_rng(0)
    tables: dict[str, dict[str, list[str]]] = {"offset": {}, "drift": {}}
    for noise in NOISES:
        for layout in LAYOUTS:
            drawn = [simulated_span(noise, layout, POINTS, random) for _ in range(records)]
            found = zip(*(offset_and_drift(span) for span, _ in drawn), strict=True)
            for name, figures, truth in zip(tables, found, drawn[0][1], strict=True):
                if name == "drift" or has_true_offset(noise):
                    values, uncertainties = np.array([(f.value, f.uncertainty) for f in figures]).T
                    method = Counter(figure.method for figure in figures).most_common(1)[0][0]
                    text = f"{cell(values - truth, uncertainties)} {method[0]}"
                    tables[name].setdefault(noise, []).append(text)
    for name, table in tables.items():
        print(f"\n{name:24}", *(f"{layout:>14}" for layout in LAYOUTS))
        for noise, cells in table.items():
            print(f"{noise:24}", *(f"{text:>14}" for text in cells))
    print("\nThe letter begins the name of the method that was chosen most often.")


def real_records(folder: Path) -> Iterator[tuple[str, Array, Measurement, list[int]]]:
    """Yield each record's name, a row of values for each clock, and the lengths of its pieces."""
    for name, lengths in (("gps-1pps", [600, 3600, 14400]), ("tic-noise-floor", [600, 3600])):
        phase = np.loadtxt(folder / "stable32" / name / "phase.txt.gz")
        yield name, phase[None], Measurement("phase", 1.0), lengths
    hertz = np.loadtxt(folder / "formats" / "53230a-ocxo-hz.txt")
    yield "an OCXO", (hertz[None] - 1e7) / 1e7, Measurement("frequency", 1.0), [200, 600]
    clocks = np.loadtxt(folder / "clocks" / "gnss-clocks-2020-06-25.txt")
    yield "seven Galileo clocks", clocks.T[1:8], Measurement("phase", 60.0), [60, 240]


def check_real(folder: Path) -> None:
    """Print how much neighbouring pieces differ, since the truth is not known."""
    print(f"\n{'record':24}{'piece/s':>9}{'pieces':>8}{'offset':>12}{'drift':>12}")
    for name, rows, measurement, lengths in real_records(folder):
        for length in lengths:
            pieces = rows[:, : rows.shape[1] // length * length].reshape(-1, length)
            found = [offset_and_drift(Span.of(piece, measurement)) for piece in pieces]
            print(f"{name:24}{length * measurement.tau0_s:9g}{len(pieces):8}", end="")
            for figures in zip(*found, strict=True):
                numbers = np.array([(figure.value, figure.uncertainty) for figure in figures])
                values, uncertainties = numbers.T.reshape(2, len(rows), -1)
                joint = np.hypot(uncertainties[:, 1:], uncertainties[:, :-1])
                print(f"{cell(np.diff(values), joint):>12}", end="")
            print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=300, help="for each figure")
    parser.add_argument("--data", type=Path, help="the folder of the reference records")
    arguments = parser.parse_args()
    simulate(arguments.records)
    if arguments.data:
        check_real(arguments.data)
