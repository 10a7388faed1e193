"""Comparing the stability of several records. The terminal and the dashboard both use this."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, groupby

from ...analysis.stability.ratios import (
    SIGNIFICANCE,
    Ratio,
    averages_phase,
    ratios_between,
    same_dead_time,
    shared_taus,
)
from ...analysis.stability.statistics import statistic_named
from ...config.masks import Mask
from ...config.spec import Spec
from ...model.compliance import Corners
from ...model.errors import TauwatchError
from ...model.measurement import Measurement, Taus
from ...model.stability import LABELS, ROLLING, Stability

_TYPED_SPEC = "oadev=1:1.2e-11,100:2.7e-12"


@dataclass(frozen=True)
class Source:
    """A record to compare: a file, or a span of a channel."""

    name: str
    measurement: Measurement
    stability_at: Callable[[str, Taus], Stability]  # of a statistic


@dataclass(frozen=True)
class ComparedCurve:
    """One record's stability, and how it stands to the reference's."""

    stability: Stability
    ratios: list[Ratio]
    finding: str  # the ratios in a few words


@dataclass(frozen=True)
class Comparison:
    """One statistic of several records, with the ratio of each to one of them."""

    statistic: str
    reference: int  # its place among the curves
    significance: float
    curves: list[ComparedCurve]
    mask: Corners  # to draw
    limits: Corners  # the mask at each of the curves' taus that it covers
    warnings: list[str]  # about the comparison; each curve also has its own


def compare(
    sources: Sequence[Source],
    statistic: str,
    taus: Taus,
    reference: int = 0,
    spec: Spec | None = None,
) -> Comparison:
    """Return the sources' curves at taus that they share, and their ratios to the reference."""
    units_s = [source.measurement.tau_unit_s for source in sources]
    results = []
    for source, own_taus in zip(
        sources, shared_taus(units_s, statistic_named(statistic), taus), strict=True
    ):
        try:
            results.append(source.stability_at(statistic, own_taus))
        except TauwatchError as error:  # its type decides how the API answers
            raise type(error)(f"{source.name}: {error}") from None

    base = results[reference]
    curves = [ComparedCurve(base, [], "the reference")] * len(results)
    for place, result in enumerate(results):
        if place != reference:
            ratios = ratios_between(result, base, statistic)
            curves[place] = ComparedCurve(result, ratios, _finding(ratios))

    all_taus_s = sorted({point.tau for one in results for point in one.statistics[statistic]})
    mask = spec.masks.get(statistic) if spec else None
    warnings = list(_warnings(results, statistic))
    if spec and not mask:
        warnings.append(f"the spec has no limit for {LABELS[statistic]}")
    corners, limits = _drawn(mask, all_taus_s)
    return Comparison(statistic, reference, SIGNIFICANCE, curves, corners, limits, warnings)


def spec_from(text: str, specs: Mapping[str, Spec]) -> Spec:
    """Return the spec of this name, or one that is written out with the corners of its mask."""
    if text in specs:
        return specs[text]
    statistic, is_typed, corners = text.partition("=")
    if not is_typed:
        raise TauwatchError(f"should be one of {', '.join(specs)}, or such as {_TYPED_SPEC}")
    if statistic not in ROLLING:
        raise TauwatchError(f"a mask can be for {', '.join(ROLLING)}, and not {statistic!r}")
    try:
        pairs = [[float(number) for number in pair.split(":")] for pair in corners.split(",")]
        return Spec.model_validate({statistic: pairs})
    except ValueError:
        raise TauwatchError(
            f"should be pairs of a rising tau and a positive limit, such as {_TYPED_SPEC}"
        ) from None


def difference_of(ratio: Ratio) -> str | None:
    """Return "higher" or "lower" for a significant ratio, and otherwise None."""
    if not ratio.significant:
        return None
    return "higher" if ratio.value > 1 else "lower"


def _finding(ratios: list[Ratio]) -> str:
    if not ratios:
        return "no tau in common with the reference"
    if all(ratio.significant is None for ratio in ratios):
        return "no difference can be tested"
    ranges: dict[str, list[str]] = {}
    for difference, run in groupby(ratios, difference_of):
        if difference:
            ends_s = dict.fromkeys([(run := list(run))[0].tau, run[-1].tau])
            text = " to ".join(f"{tau_s:.10g} s" for tau_s in ends_s)
            ranges.setdefault(difference, []).append(text)
    findings = [f"{difference} at {', '.join(some)}" for difference, some in ranges.items()]
    return f"significantly {'; '.join(findings)}" if findings else "no significant difference"


def _drawn(mask: Mask | None, taus_s: list[float]) -> tuple[Corners, Corners]:
    """Return the corners that draw the mask, and its limit at each tau."""
    if mask is None or not taus_s:
        return [], []
    limits = [[tau_s, mask.at(tau_s)] for tau_s in taus_s if mask.covers(tau_s)]
    return mask.drawn(taus_s[0], taus_s[-1]), limits


def _warnings(results: list[Stability], statistic: str) -> Iterator[str]:
    if len({result.tau0 for result in results}) > 1 and averages_phase(statistic):
        yield (
            f"the spacings differ, and {LABELS[statistic]} depends on the spacing near tau0 and "
            "where phase noise dominates: the ratios there are not tested"
        )
    if not all(same_dead_time(results[0], result) for result in results):
        yield (
            "the dead times differ, so a ratio is not tested where their correction rests on a "
            "guess of the noise type"
        )
    if len({result.remove for result in results}) > 1:
        yield "the same trend has not been removed from every record"
    spans = [(one.start_mjd, one.end_mjd) for one in results if one.start_mjd and one.end_mjd]
    if any(a[0] < b[1] and b[0] < a[1] for a, b in combinations(spans, 2)):
        yield (
            "some records overlap in time: if they share a clock or samples, the test can miss a "
            "small difference"
        )
