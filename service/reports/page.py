"""Rendering a report as one page of HTML, which loads nothing from elsewhere."""

import base64
import shlex
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.metadata import version
from importlib.resources import files

import jinja2
import numpy as np

from ...analysis.spectral.spectra import Spectrum, spectrum_of
from ...model.compliance import Compliance
from ...model.errors import TauwatchError
from ...model.measurement import GUESS_NOTE, noise_name
from ...model.mjd import format_utc, mjd_of
from ...model.stability import IN_SECONDS, LABELS
from ...model.units import with_uncertainty
from .content import ReportContent
from .figures import bars_caption, clocks_svg, require_matplotlib, stability_svg
from .record_figures import COLUMNS, record_svg, spectrum_svg

MOST_ROWS = 50  # of gaps, outliers and the like; what people wrote is never cut short


def page(content: ReportContent, made_ns: int) -> str:
    """Return the report as HTML, with its figures embedded."""
    stability, span = content.stability, content.span
    spectrum, no_spectrum = _spectrum(content)
    images, no_images = _images(content, spectrum)
    samples, gaps = content.samples, content.before_gaps
    missing = samples["slot"][gaps + 1] - samples["slot"][gaps] - 1
    longest = np.sort(np.argsort(-missing, kind="stable")[:MOST_ROWS])
    outliers = samples[span.outliers] if span else samples
    tags = samples["tag_ns"]
    html = _template().render(
        vars(content),
        made_ns=made_ns,
        version=version("tauwatch"),
        libraries={name: version(name) for name in ("numpy", "scipy", "numba")},
        command=shlex.join(content.command),
        ends=tags[[0, -1]].tolist() if span else None,
        verdict=content.compliance and _verdict_in_words(content.compliance),
        corrections=list(_corrections(content)),
        dead_time=stability.has_dead_time,
        bars=bars_caption(stability),
        thinned=stability.samples + stability.missing > 2 * COLUMNS,
        images=images,
        no_images=no_images,
        spectrum=spectrum,
        no_spectrum=no_spectrum,
        gap_count=len(gaps),
        gaps=np.c_[tags[gaps], tags[gaps + 1], missing][longest].tolist(),
        breaks=tags[content.after_breaks].tolist(),
        joined=tags[content.after_joins].tolist(),
        outliers=outliers[["tag_ns", "value"]][:MOST_ROWS].tolist(),
    )
    return html.lstrip().encode(errors="replace").decode()  # a file's name need not be Unicode


def _spectrum(content: ReportContent) -> tuple[Spectrum | None, str]:
    """Return the record's spectrum, or None and the reason why there is none."""
    if content.span is None:
        return None, "there are no samples"
    try:
        spectrum = spectrum_of(content.span.window, "welch", None)
    except TauwatchError:
        return None, "too few values come in a row"
    return (spectrum, "") if spectrum.sy.any() else (None, "the record has no noise")


def _images(content: ReportContent, spectrum: Spectrum | None) -> tuple[dict[str, str], str]:
    """Return the figures as data URLs, or no figures and the reason why."""
    try:
        require_matplotlib()
    except TauwatchError as error:
        return {}, str(error)
    stability, wanted = content.stability, dict[str, Callable[[], bytes]]()
    if any(point.value for points in stability.statistics.values() for point in points):
        masks = content.compliance.masks if content.compliance else {}
        wanted["stability"] = partial(stability_svg, stability, masks, content.floors)
    if any(p.hi for own in content.clocks for points in own.statistics.values() for p in points):
        wanted["clocks"] = partial(clocks_svg, content.clocks)
    if content.span:
        wanted["record"] = partial(record_svg, content, content.span)
    if spectrum:
        wanted["spectrum"] = partial(spectrum_svg, spectrum, not stability.has_dead_time)
    prefix = "data:image/svg+xml;base64,"
    return {name: prefix + base64.b64encode(draw()).decode() for name, draw in wanted.items()}, ""


def _verdict_in_words(compliance: Compliance) -> str:
    counts = Counter(check.verdict for check in compliance.checks)
    words = f"Of {counts.total()} points checked: "
    words += ", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items())) + "."
    if compliance.verdict == "undecided" and counts["pass"]:
        first_s = min(check.tau for check in compliance.checks if check.verdict != "pass")
        if first_s > min(check.tau for check in compliance.checks):
            words += f" Every one under {first_s:g} s passes."
    if compliance.margin is not None:
        worst = next(check for check in compliance.checks if check.margin == compliance.margin)
        words += (
            f" The smallest margin is {worst.margin:.3g}, for {LABELS[worst.statistic]} at "
            f"{worst.tau:g} s."
        )
    for sentence in compliance.not_judged:
        words += f" {sentence[0].upper()}{sentence[1:]}."
    return words if counts else "The spec covers no tau that this record can give."


def _corrections(content: ReportContent) -> Iterator[str]:
    """Yield a sentence for each thing that was done to the readings or the results."""
    stability = content.stability
    if content.span and (nominal_hz := content.span.window.measurement.nominal_hz):
        yield f"Readings in Hz were made fractional about {nominal_hz:.15g} Hz."
    yield from content.corrections
    if method := stability.remove:
        yield f"The trend that the method {method} finds was removed before the statistics."
    if stability.has_dead_time:
        yield (
            f"Dead time: each reading has a gate of {stability.gate:g} s, and they are "
            f"{stability.tau0:g} s apart. A point for m readings is at m gates."
        )
    if biased := [n for n, ps in stability.statistics.items() if any(p.bias != 1 for p in ps)]:
        yield (
            f"Bias: the variance ratio in the tables of {', '.join(LABELS[n] for n in biased)} "
            "has been divided out, and the raw deviation is beside it."
        )
    has_gaps = stability.missing or stability.excluded
    if stability.gaps == "partial" and stability.kind == "phase" and has_gaps:
        yield (
            "Gaps: a term of MDEV or TDEV is the mean of those of its second differences that "
            "exist, if at least 90 % do. This estimator is tauwatch's own. It fills in no sample."
        )
    if stability.interpolated:
        yield f"Isolated phase gaps filled by interpolation: {stability.interpolated}."
    if count := len(content.after_joins):
        yield f"Breaks across which the phase was declared continuous: {count}."
    if stability.excluded:
        yield f"Samples left out of the statistics: {stability.excluded}."


def _utc(tag_ns: int, decimals: int = 0) -> str:
    date, _, fraction = format_utc(tag_ns).replace("T", " ").partition(".")
    return f"{date}.{fraction[:decimals]}".removesuffix(".")


def _scientific(number: float | None, digits: int = 4) -> str:
    return "\N{EN DASH}" if number is None else f"{number:.{digits}e}"


def _uncertain(number: float | None, uncertainty: float | None) -> str:
    return _scientific(None) if number is None else with_uncertainty(number, uncertainty, "±")


def _duration(duration_s: float) -> str:
    units = [("days", 86400), ("h", 3600), ("min", 60)]
    unit, size_s = next(((name, s) for name, s in units if duration_s >= 2 * s), ("s", 1))
    return f"{duration_s / size_s:.4g} {unit}"


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(utc=_utc, mjd=mjd_of, sci=_scientific, duration=_duration)
    environment.filters.update(uncertain=_uncertain)
    constants = {"LABELS": LABELS, "IN_SECONDS": IN_SECONDS, "GUESS_NOTE": GUESS_NOTE}
    source = files("tauwatch.service.reports").joinpath("templates/report.html").read_text("utf-8")
    return environment.from_string(
        source, constants | {"MOST_ROWS": MOST_ROWS, "noise_name": noise_name}
    )
