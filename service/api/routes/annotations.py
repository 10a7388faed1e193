"""Routes for steps and alerts, and for notes, exclusions, joins and silences."""

import time
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self, get_args

from fastapi import APIRouter, HTTPException, Path, Query
from pydantic import AfterValidator, Field, StringConstraints, model_validator

from ....alerts.rules.registry import RULE_NAMES
from ....model.annotations import Annotation, AnnotationType, join_warnings
from ....model.errors import TauwatchError
from ....model.events import Alert, StepType
from ....model.mjd import mjd_of
from ....storage.event_log import EventLog
from ...channels import joins
from ...runtime.lab import Lab
from ..middleware import may_write
from ..parameters import (
    Duration,
    Interval,
    TheLab,
    Time,
    monitor_named,
    problems,
)

router = APIRouter(prefix="/api/v1", tags=["Log"], responses=problems(404))


@dataclass(frozen=True)
class Step:
    """A step in phase or frequency. Its size is in seconds, or in fractional frequency."""

    type: StepType
    channel: str
    mjd: float
    size: float


@dataclass(frozen=True)
class Episode:
    """An alert, with what it said when it first fired as its cause."""

    alert: Alert
    cause: str


@dataclass(frozen=True)
class Remark:
    """A note, an exclusion, a join or a silence. With no channel, it is for them all."""

    id: int
    type: AnnotationType
    channel: str | None
    start_mjd: float
    end_mjd: float
    text: str
    rule: str | None
    made_mjd: float

    @classmethod
    def of(cls, a: Annotation) -> Self:
        times = mjd_of(a.start_ns), mjd_of(a.end_ns)
        return cls(a.id, a.type, a.channel, *times, a.text, a.rule, mjd_of(a.made_ns))


@dataclass(frozen=True)
class Join(Remark):
    """A join, with the number of breaks that it covered when it was made, and their warnings."""

    breaks: int | None = None
    warnings: list[str] = field(default_factory=list[str])

    @classmethod
    def of(cls, a: Annotation) -> Self:
        count = len(a.details.breaks) if a.details else None
        return replace(super().of(a), breaks=count, warnings=join_warnings([a]))


@dataclass(frozen=True)
class Exclusion(Remark):
    """An exclusion, with the join that declares the phase continuous across it, if there is one."""

    join: Join | None = None


def _check_printable(text: str) -> str:
    if not "".join(text.split()).isprintable():
        raise ValueError("should hold no control characters")
    return text


def _known_rule(rule: str) -> str:
    if rule not in RULE_NAMES:
        raise ValueError(f"should be one of: {', '.join(RULE_NAMES)}")
    return rule


Text = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=2000),
    AfterValidator(_check_printable),
]


class LogQuery(Interval):
    channel: str | None = Field(None, description="by default, all")
    limit: int = Field(1000, ge=1, le=10_000, description="only the newest so many")


class NewNote(Interval):
    """A note to add. By default it is about the present moment."""

    channel: str | None = Field(None, description="by default, the whole lab")
    text: Text


class NewExclusion(Interval):
    """An interval to leave out of the statistics."""

    channel: str | None = Field(description="null for every channel")
    start: Time = Field(description="MJD or UTC; included")  # pyright: ignore
    end: Time = Field(description="MJD or UTC; included")  # pyright: ignore
    text: Text = Field(description="the reason")
    continuous: bool = Field(False, description="the phase is continuous across it")
    force: bool = Field(False, description="even where whole periods of the phase may be lost")


class NewJoin(Interval):
    """The breaks to join: those from `start` to `end`, or the one that an exclusion makes."""

    channel: str | None = Field(None, description="with `exclusion`, by default its own")
    exclusion: int | None = Field(None, ge=1, lt=2**53, description="its id, in place of a span")
    text: Text = Field(description="the reason")
    force: bool = Field(False, description="even where whole periods of the phase may be lost")

    @model_validator(mode="after")
    def _names_its_breaks(self) -> Self:
        if self.exclusion is None and None in (self.channel, self.start, self.end):
            raise ValueError("give channel, start and end, or else exclusion")
        if self.exclusion is not None and (self.start, self.end) != (None, None):
            raise ValueError("give exclusion, or start and end, not both")
        return self


class NewSilence(Interval):
    """A time in which alerts are kept from the hooks."""

    channel: str | None = Field(description="null for every channel, and for the stores")
    rule: Annotated[str, AfterValidator(_known_rule)] | None = Field(
        None, description="by default, all"
    )
    duration: Duration | None = Field(None, description="from `start`, which by default is now")
    text: Text = Field(description="the reason")

    @model_validator(mode="after")
    def _expires(self) -> Self:
        if (self.end is None) == (self.duration is None):
            raise ValueError("give end or duration")
        return self


@router.get("/events")
def events(lab: TheLab, query: Annotated[LogQuery, Query()]) -> list[Step]:
    """List the steps in phase and frequency, in order of time."""
    names = list(lab.monitors) if query.channel is None else [_channel(lab, query.channel) or ""]
    entries = EventLog(lab.journal, "event")
    found = [e for name in names for e in entries.between(name, *query.tags_ns, query.limit)]
    newest = sorted(found, key=lambda entry: entry.tag_ns)[-query.limit :]
    return [Step(e.body["type"], e.channel, mjd_of(e.tag_ns), e.body["size"]) for e in newest]


@router.get("/episodes")
def episodes(lab: TheLab, query: Annotated[LogQuery, Query()]) -> list[Episode]:
    """List the alerts that were firing at some time in the span, each with its first summary."""
    channel, (start_mjd, end_mjd) = _channel(lab, query.channel), map(mjd_of, query.tags_ns)
    found = [
        alert
        for alert in lab.alert_log.all()
        if channel in (None, *alert.channels)
        and alert.fired_mjd <= end_mjd
        and (alert.resolved_mjd or end_mjd) >= start_mjd
    ]
    newest = sorted(found, key=lambda alert: alert.fired_mjd)[-query.limit :]
    return [Episode(alert, lab.alert_log.cause(alert)) for alert in newest]


def _add_listing_and_withdrawal(type_: AnnotationType) -> None:
    """Add the routes that list and withdraw the annotations of one type."""
    model = {"exclusion": Exclusion, "join": Join}.get(type_, Remark)

    @router.get(f"/{type_}s", name=f"{type_}s", response_model=list[model])
    def standing(lab: TheLab, query: Annotated[LogQuery, Query()]) -> list[Remark]:
        """List the entries that touch the span and apply to the channel, by their start."""
        channel = _channel(lab, query.channel)
        found = lab.annotations.find(type_, channel, *query.tags_ns)[-query.limit :]
        if type_ == "exclusion":
            return [_exclusion(lab, exclusion, channel) for exclusion in found]
        return [model.of(annotation) for annotation in found]

    @router.delete(f"/{type_}s/{{id}}", name=f"withdraw_{type_}", **_WRITE_ROUTE)
    def withdraw(lab: TheLab, id_: Annotated[int, Path(alias="id", ge=1, lt=2**53)]) -> Remark:
        """Withdraw an entry. It stops applying, and stays on record in the journal."""
        if all(annotation.id != id_ for annotation in lab.annotations.find(type_)):
            raise HTTPException(404, f"there is no {type_} {id_}")
        return Remark.of(joins.undo(lab.annotations, type_, id_)[0])


_WRITE_ROUTE: dict[str, Any] = {
    "dependencies": [may_write],
    "responses": problems(400, 401, 403, 413),
}

for _type in get_args(AnnotationType):
    _add_listing_and_withdrawal(_type)


@router.post("/notes", status_code=201, **_WRITE_ROUTE)
def add_note(lab: TheLab, note: NewNote) -> Remark:
    """Say what happened at a moment, or in an interval."""
    start_ns = next(t for t in (note.start, note.end, time.time_ns()) if t is not None)
    return _add_annotation(lab, "note", note, start_ns, start_ns if note.end is None else note.end)


@router.post("/exclusions", status_code=201, **_WRITE_ROUTE)
def add_exclusion(lab: TheLab, exclusion: NewExclusion) -> Exclusion:
    """Leave an interval out of the statistics. No sample is altered."""
    channel, span_ns, text = _channel(lab, exclusion.channel), exclusion.tags_ns, exclusion.text
    if exclusion.continuous:
        added, _ = joins.exclude_as_continuous(
            lab.annotations, channel, span_ns, text, exclusion.force
        )
    else:
        added = lab.annotations.add("exclusion", channel, *span_ns, text)
    return _exclusion(lab, added, channel)


@router.post("/joins", status_code=201, **_WRITE_ROUTE)
def add_join(lab: TheLab, new: NewJoin) -> Join:
    """Declare the phase continuous across breaks, or across an exclusion. No sample is altered."""
    channel = _channel(lab, new.channel)
    if new.exclusion is not None:
        return Join.of(
            joins.join_exclusion(lab.annotations, new.exclusion, channel, new.text, new.force)
        )
    added, left_alone = joins.join_breaks(
        lab.annotations, channel or "", new.tags_ns, new.text, new.force
    )
    join = Join.of(added)
    return replace(join, warnings=join.warnings + left_alone)


@router.post("/silences", status_code=201, **_WRITE_ROUTE)
def add_silence(lab: TheLab, silence: NewSilence) -> Remark:
    """Keep alerts from the hooks for a time. They still show here."""
    start_ns = time.time_ns() if silence.start is None else silence.start
    end_ns = start_ns + (silence.duration or 0) if silence.end is None else silence.end
    return _add_annotation(lab, "silence", silence, start_ns, end_ns, silence.rule)


def _add_annotation(
    lab: Lab,
    type_: AnnotationType,
    new: NewNote | NewSilence,
    start_ns: int,
    end_ns: int,
    rule: str | None = None,
) -> Remark:
    if end_ns < start_ns:
        raise TauwatchError("end is before start")
    channel = _channel(lab, new.channel)
    return Remark.of(lab.annotations.add(type_, channel, start_ns, end_ns, new.text, rule))


def _exclusion(lab: Lab, exclusion: Annotation, channel: str | None) -> Exclusion:
    join = lab.annotations.join_across(exclusion, channel)
    return replace(Exclusion.of(exclusion), join=Join.of(join) if join else None)


def _channel(lab: Lab, channel: str | None) -> str | None:
    """Return the channel's name, or None for all channels. An unknown one is a 404."""
    return None if channel is None else monitor_named(lab, channel).series.channel
