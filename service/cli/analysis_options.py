"""The flags that several analysis commands share."""

from pathlib import Path
from typing import Annotated, Literal, cast

from typer import Option

from ...model.errors import TauwatchError
from ...model.measurement import Gaps, Noise, Taus, TrendMethod
from ...model.stability import LABELS

Statistics = Annotated[str, Option(help=f"Any of {', '.join(LABELS)}.")]
AssumedNoise = Annotated[Noise | None, Option(help="Assume this noise type.")]
Confidence = Annotated[float, Option(help="Of the intervals.")]
GapRule = Annotated[
    Gaps, Option(help="With partial, a term of MDEV or TDEV may lack a tenth of its differences.")
]
Interpolate = Annotated[bool, Option("--interpolate", help="Fill one-sample phase gaps.")]
Outliers = Annotated[Literal["keep", "exclude"], Option(help="Isolated spikes.")]
Remove = Annotated[
    TrendMethod | None, Option(metavar="METHOD", help="Take out this trend first; see `trend`.")
]
TauList = Annotated[str, Option(help="octave, decade, many, all, or seconds: 1,10,100.")]
Carrier = Annotated[float | None, Option(help="In Hz, for phase noise.")]
Bandwidth = Annotated[float | None, Option(help="Of the measurement, in Hz.")]
LowPass = Annotated[Literal["sharp", "single-pole"], Option(help="The shape of that bandwidth.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


def _checked_plot(path: Path | None) -> Path | None:
    """Refuse a figure that cannot be saved, before the analysis and not after it."""
    if path:
        from ..reports.figures import check_figure_path

        check_figure_path(path)
    return path


PlotFile = Annotated[
    Path | None, Option(help="Also draw it, to this PNG, SVG or PDF.", callback=_checked_plot)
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
