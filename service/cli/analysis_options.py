"""The flags that several analysis commands share."""

from pathlib import Path
from typing import Annotated, Literal, cast

from typer import Option

from ...model.errors import TauwatchError
from ...model.measurement import Gaps, Noise, Taus, TrendMethod
from ...model.stability import LABELS

Statistics = Annotated[str, Option(help=f"Any of {', '.join(LABELS)}. Put commas between them.")]
AssumedNoise = Annotated[
    Noise | None, Option(help="Assume this noise type, in place of a fitted mix.")
]
Confidence = Annotated[float, Option(help="The confidence level of the intervals.")]
GapRule = Annotated[
    Gaps,
    Option(
        help="With partial, a term of MDEV or TDEV may lack a few samples. With strict, it may not."
    ),
]
Interpolate = Annotated[
    bool, Option("--interpolate", help="Fill each gap of one sample in the phase.")
]
Outliers = Annotated[
    Literal["keep", "exclude"], Option(help="Whether to keep outliers or to leave them out.")
]
Remove = Annotated[
    TrendMethod | None,
    Option(metavar="METHOD", help="Remove the trend first, by a method that `trend` lists."),
]
TauList = Annotated[
    str, Option(help="The averaging times: octave, decade, many, all, or seconds such as 1,10,100.")
]
Carrier = Annotated[float | None, Option(help="The carrier frequency in Hz, for phase noise.")]
Bandwidth = Annotated[float | None, Option(help="The bandwidth of the measurement, in Hz.")]
LowPass = Annotated[
    Literal["sharp", "single-pole"], Option(help="The shape of the filter that sets the bandwidth.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]


def _checked_plot(path: Path | None) -> Path | None:
    """Refuse a figure that cannot be saved, before the analysis and not after it."""
    if path:
        from ..reports.figures import check_figure_path

        check_figure_path(path)
    return path


PlotFile = Annotated[
    Path | None,
    Option(help="Also save a plot to this PNG, SVG or PDF file.", callback=_checked_plot),
]


def parse_taus(text: str) -> Taus:
    """Return `--taus` as a list of seconds, or as the name of a series such as "octave"."""
    try:
        return [float(tau) for tau in text.split(",")]
    except ValueError:
        return cast(Taus, text)  # a series, or refused by name where those are known


def parse_statistics(text: str) -> list[str]:
    """Return the names in `--stat`, each once. Refuse an unknown one."""
    names = list(dict.fromkeys(name.strip() for name in text.lower().split(",")))
    if unknown := [name for name in names if name not in LABELS]:
        raise TauwatchError(f"--stat: unknown {unknown[0]!r}; choose from {', '.join(LABELS)}")
    return names
