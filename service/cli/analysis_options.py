"""The flags that several analysis commands share."""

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
