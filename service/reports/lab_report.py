"""A report on every channel of the lab: a table of them all, and then the opening of each."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

from ...analysis.stability.estimator import Progress
from ...config.schema import Config
from ...model.compliance import Verdict
from ...model.errors import TauwatchError
from ...model.mjd import AFTER_ALL, BEFORE_ALL
from ...model.reports import Period
from ...storage.folder import JournalError
from ...storage.journal import Journal
from .channel_report import alerts_in, channel_content
from .content import ReportContent, worst
from .page import images_of, render

_OUTCOMES = ("fail", "floor-limited", "undecided", "pass", "not judged")


class Page(NamedTuple):
    """A report as HTML, with its verdict, and with its opening as plain text."""

    html: str
    verdict: Verdict | None
    summary: str


class _Row(NamedTuple):
    """All that is kept of a channel once its samples have been let go."""

    name: str
    verdict: Verdict | None
    remark: str  # what happened, or why there are no results
    figures: list[tuple[str, str]] = []  # noqa: RUF012
    section: str = ""  # as HTML


def lab_report(
    config: Config,
    journal: Journal,
    start_ns: int,
    end_ns: int,
    now_ns: int,
    progress: Progress | None = None,
    period: Period | None = None,
) -> Page:
    """Return the report on the samples from `start_ns` to `end_ns`, both included."""
    if end_ns < start_ns:
        raise TauwatchError("the span ends before it starts")
    rows = []
    for number, name in enumerate(config.channels, 1):
        span = start_ns, end_ns, now_ns
        try:
            content = channel_content(config, journal, name, *span, Path(), progress, period)
            rows.append(_row(content, number, now_ns, config.channels[name].archive))
            del content  # before the next one is read
        except JournalError:
            raise
        except TauwatchError as error:  # one channel must not cost the lab its report
            rows.append(_Row(name, "undecided", f"It could not be analysed: {error}."))
    verdict = worst(row.verdict for row in rows)
    counts = Counter(row.verdict or "not judged" for row in rows)
    tally = ", ".join(f"{counts[outcome]} {outcome}" for outcome in _OUTCOMES if counts[outcome])
    headline = f"{verdict.capitalize() if verdict else 'No verdict'}. Of the channels: {tally}"
    html = render(
        "lab.html",
        now_ns,
        {"rows": rows, "verdict": verdict, "headline": headline},
        title=period.title(None) if period else "Report on the lab",
        start_ns=None if start_ns == BEFORE_ALL else start_ns,
        end_ns=period.end_ns if period else None if end_ns == AFTER_ALL else end_ns,
        alerts=alerts_in(journal, "", start_ns, end_ns),
    )
    return Page(html, verdict, "\n".join([f"{headline}.", *map(_in_words, rows)]))


def _row(content: ReportContent, number: int, made_ns: int, is_archive: bool) -> _Row:
    if content.span is None:  # which is no fault of an archive
        verdict = None if is_archive else "undecided"
        remark = "There are no samples." + (f" {content.happenings}" if content.highlights else "")
    else:
        # A doubt counts here even if the channel has no limit, and so no verdict of its own.
        verdict, remark = worst(finding.verdict for finding in content.findings), content.happenings
        if verdict not in (None, "pass"):
            causes = [finding.subject for finding in content.findings if finding.verdict == verdict]
            remark = f"The cause: {', '.join(causes)}. {remark}"
    images, no_images = images_of(content, None)
    fields = {"content": content, "number": number, "images": images, "no_images": no_images}
    section = render("lab_channel.html", made_ns, fields)
    return _Row(content.title, verdict, remark, content.key_figures, section)


def _in_words(row: _Row) -> str:
    figures = "".join(f" {name}: {text}." for name, text in row.figures)
    return f"{row.name}: {row.verdict or 'not judged'}.{figures} {row.remark}"
