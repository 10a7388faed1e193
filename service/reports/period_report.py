"""The report on one period of a schedule."""

from pathlib import Path

from ...analysis.stability.estimator import Progress
from ...config.schema import Config
from ...model.reports import Period
from ...storage.journal import Journal
from .channel_report import channel_content, channel_page
from .lab_report import Page, lab_report


def period_report(
    config: Config,
    journal: Journal,
    channel: str | None,
    period: Period,
    now_ns: int,
    progress: Progress,
) -> Page:
    """Return the period's report on a channel, or on the whole lab."""
    times_ns = period.start_ns, period.end_ns - 1, now_ns
    if channel is None:
        return lab_report(config, journal, *times_ns, progress, period)
    content = channel_content(config, journal, channel, *times_ns, Path("CONFIG"), progress, period)
    lines = [f"{content.headline}."]
    lines += [f"{finding.title}: {finding.sentence}" for finding in content.findings]
    lines += [f"{name}: {text}" for name, text in content.key_figures]
    lines.append(f"What happened: {content.happenings}")
    return Page(channel_page(config, journal, content, now_ns), content.verdict, "\n".join(lines))
