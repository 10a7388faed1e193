"""The flags that several analysis commands share."""

from typing import Annotated, Literal, cast

from typer import Option

from ...model.measurement import Taus, TrendMethod

Outliers = Annotated[Literal["keep", "exclude"], Option(help="Isolated spikes.")]
Remove = Annotated[
    TrendMethod | None, Option(metavar="METHOD", help="Take out this trend first; see `trend`.")
]
TauList = Annotated[str, Option(help="octave, decade, many, all, or seconds: 1,10,100.")]


def parse_taus(text: str) -> Taus:
    try:
        return [float(tau) for tau in text.split(",")]
    except ValueError:
        return cast(Taus, text)  # a series, or refused by name where those are known
