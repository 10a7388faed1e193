"""Rendering a report as one page of HTML, which loads nothing from elsewhere."""

import base64
import shlex
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import jinja2
import numpy as np

from ...analysis.spectral.spectra import Spectrum, spectrum_of
from ...model.errors import TauwatchError
from ...model.measurement import GUESS_NOTE, noise_name
from ...model.mjd import format_utc, mjd_of
from ...model.stability import IN_SECONDS, LABELS
from .content import NONE, ReportContent, rough_duration
from .figures import bars_caption, clocks_svg, require_matplotlib, stability_svg
from .outline import COLUMNS
from .record_figures import record_svg, spectrum_svg

MOST_ROWS = 50  # of gaps, outliers and the like; what people wrote is never cut short
MOST_HIGHLIGHTS = 5
SIGNS = {"pass": "✓", "fail": "✗", "floor-limited": "▽", "undecided": "?"}


def page(content: ReportContent, made_ns: int) -> str:
    """Return the report as HTML, with its figures embedded."""
    stability, span = content.stability, content.span
    spectrum, no_spectrum = _spectrum(content)
    images, no_images = images_of(content, spectrum)
    outline = content.outline
    longest = np.sort(np.argsort(-outline.gaps[:, 2], kind="stable")[:MOST_ROWS])
    return render(
        "report.html",
        made_ns,
        vars(content),
        content=content,
        libraries={name: version(name) for name in ("numpy", "scipy", "numba")},
        command=shlex.join(content.command),
        ends=span and span.ends_ns,
        corrections=list(_corrections(content)),
        dead_time=stability.has_dead_time,
        bars=bars_caption(stability),
        thinned=stability.samples + stability.missing > 2 * COLUMNS,
        images=images,
        no_images=no_images,
        spectrum=spectrum,
        no_spectrum=no_spectrum,
        gaps=outline.gaps[longest].tolist(),
        outliers=outline.outliers[["tag_ns", "value"]][:MOST_ROWS].tolist(),
    )


def render(template: str, made_ns: int, fields: Mapping[str, object], **values: object) -> str:
    """Return the page that a template makes of these fields, and of more values."""
    found = _environment().get_template(template)
    html = found.render({**fields, **values}, made_ns=made_ns, version=version("tauwatch"))
    return html.lstrip().encode(errors="replace").decode()  # a file's name need not be Unicode


def _spectrum(content: ReportContent) -> tuple[Spectrum | None, str]:
    """Return the record's spectrum, or None and the reason why there is none."""
    if content.span is None or not content.is_clock:
        return None, "there are no samples"
    try:
        spectrum = spectrum_of(content.span.window, "welch", None, content.progress)
    except TauwatchError:
        return None, "too few values come in a row"
    return (spectrum, "") if spectrum.sy.any() else (None, "the record has no noise")


def images_of(content: ReportContent, spectrum: Spectrum | None) -> tuple[dict[str, str], str]:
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
        wanted["record"] = partial(record_svg, content)
    if spectrum:
        wanted["spectrum"] = partial(spectrum_svg, spectrum, not stability.has_dead_time)
    images = {}
    for name, draw in wanted.items():
        content.note_progress("drawing the plots", len(images) / len(wanted))
        images[name] = "data:image/svg+xml;base64," + base64.b64encode(draw()).decode()
    return images, ""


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
    if count := len(content.outline.joins_ns):
        yield f"Breaks across which the phase was declared continuous: {count}."
    if stability.excluded:
        yield f"Samples left out of the statistics: {stability.excluded}."


def _utc(tag_ns: int, decimals: int = 0) -> str:
    date, _, fraction = format_utc(tag_ns).replace("T", " ").partition(".")
    return f"{date}.{fraction[:decimals]}".removesuffix(".")


def _scientific(number: float | None, digits: int = 4) -> str:
    return NONE if number is None else f"{number:.{digits}e}"


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("tauwatch.service.reports")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(utc=_utc, mjd=mjd_of, sci=_scientific, duration=rough_duration)
    constants: dict[str, Any] = {
        "LABELS": LABELS,
        "IN_SECONDS": IN_SECONDS,
        "GUESS_NOTE": GUESS_NOTE,
        "MOST_ROWS": MOST_ROWS,
        "MOST_HIGHLIGHTS": MOST_HIGHLIGHTS,
        "SIGNS": SIGNS,
        "noise_name": noise_name,
    }
    environment.globals.update(constants)
    return environment
