"""`tauwatch model`: the deviations that a noise model gives. It reads no file."""

from typing import Annotated

import typer
from typer import Option

from ...model.errors import TauwatchError
from .analysis_options import AsJson, Bandwidth, Carrier, LowPass, PlotFile, TauList, parse_taus
from .tables import print_report

app = typer.Typer()


@app.command(rich_help_panel="Analysis")
def model(
    h2: Annotated[float, Option(help="The level of white PM: Sy = h2 f^2.")] = 0,
    h1: Annotated[float, Option(help="The level of flicker PM: Sy = h1 f.")] = 0,
    h0: Annotated[float, Option(help="The level of white FM: Sy = h0.")] = 0,
    hm1: Annotated[float, Option(help="The level of flicker FM: Sy = hm1 / f.")] = 0,
    hm2: Annotated[float, Option(help="The level of random-walk FM: Sy = hm2 / f^2.")] = 0,
    phase_noise: Annotated[
        str | None,
        Option(
            help="L(f) in place of the levels, as Hz:dBc pairs: 1:-110,1e4:-160. Needs --carrier."
        ),
    ] = None,
    carrier: Carrier = None,
    drift_per_day: Annotated[
        float, Option(help="A linear drift, in fractional frequency per day.")
    ] = 0,
    sine: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="PEAK HZ", help="A sinusoidal FM: its peak fractional frequency, and its rate."
        ),
    ] = None,
    tau0: Annotated[float | None, Option(help="The seconds between samples.")] = None,
    taus: TauList = "decade",
    bandwidth: Bandwidth = None,
    low_pass: LowPass = "sharp",
    as_json: AsJson = False,
    plot: PlotFile = None,
) -> None:
    """Print the ADEV, MDEV and TDEV that a noise model or a phase-noise table gives."""
    from ...analysis import PowerLaw, Spectrum
    from .analysis_output import model_report

    source = PowerLaw(h2, h1, h0, hm1, hm2)
    if phase_noise:
        if carrier is None or source != PowerLaw():
            raise TauwatchError("--phase-noise needs --carrier, and takes the place of the levels")
        source = Spectrum.from_phase_noise(*_parse_phase_noise(phase_noise), carrier)
    elif source == PowerLaw() and not (drift_per_day or sine):
        raise TauwatchError("give a noise level, --phase-noise, --drift-per-day or --sine")
    rest = {"bandwidth": bandwidth, "low_pass": low_pass, "drift": drift_per_day / 86400}
    report = model_report(source, carrier, tau0, parse_taus(taus), sine=sine, **rest)
    print_report(report, as_json)
    if plot:
        from .plots import model_plot

        model_plot(report).save(plot)


def _parse_phase_noise(text: str) -> tuple[list[float], list[float]]:
    """Return the frequencies and the levels of `--phase-noise`."""
    try:
        pairs = [(float(a), float(b)) for a, b in (pair.split(":") for pair in text.split(","))]
    except ValueError:
        raise TauwatchError("--phase-noise should be such as 1:-110,10:-135,1e4:-160") from None
    return [a for a, _ in pairs], [b for _, b in pairs]
