"""How the public functions take a `Record` in place of values.

`takes_record` settles a function's other arguments against the record. The function then reads
the values through `span_of` or `values_and_breaks`, which keep the record's breaks.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from numbers import Real
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import TauwatchError
from ..model.measurement import Gaps, Measurement
from ..model.mjd import SECOND_NS
from ..model.record import Record, contents_of
from .compiled import Array
from .result import NamedResult
from .span import Span

Values = ArrayLike | Record

P = ParamSpec("P")
R = TypeVar("R")

_HELP = """

    A `Record` can take the place of values. It brings its own tau0, kind, gate and breaks.
"""


def takes_record(function: Callable[P, R]) -> Callable[P, R]:
    """Let a function take a `Record`, or a mapping of them, as its first argument.

    The record gives tau0, kind and gate, and an argument that contradicts it is refused. Its
    `settings` are only defaults. The result gets the record's name and warnings.
    """
    signature = inspect.signature(function)
    first_name = next(iter(signature.parameters))

    @wraps(function)
    def with_record(*args: P.args, **kwargs: P.kwargs) -> R:
        first: Any = args[0] if args else kwargs.get(first_name)
        given = list(first.values()) if isinstance(first, Mapping) else [first]
        if not (records := [one for one in given if isinstance(one, Record)]):
            return function(*args, **kwargs)
        if len(records) < len(given):
            raise TauwatchError(f"{first_name} must all be records, or all be arrays")
        if records[0].kind == "auxiliary" and "kind" in signature.parameters:
            raise TauwatchError(
                f"{function.__name__} is for phase or frequency, and {records[0].name} is an "
                "auxiliary channel: its numbers are in record.values"
            )
        arguments = signature.bind(*args, **kwargs).arguments
        arguments = _shared_settings(records) | arguments | _checked_facts(records[0], arguments)
        known: Any = {name: arguments[name] for name in signature.parameters if name in arguments}
        return _named(function(**known), first)  # pyright: ignore[reportCallIssue]

    with_record.__doc__ = (function.__doc__ or "").rstrip() + _HELP
    return with_record


def _checked_facts(record: Record, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the record's tau0, kind and gate, or raise an error if an argument differs."""
    facts = {"tau0": record.tau0, "kind": record.kind, "gate": record.gate}
    for name, own in facts.items():
        if (given := arguments.get(name)) is None or given == own:
            continue
        if name == "gate" and own is None and record.kind == "frequency":
            own = record.tau0  # it has no dead time
        if not (isinstance(given, Real) and isinstance(own, Real) and math.isclose(given, own)):
            raise TauwatchError(
                f"{name}={given!r} contradicts the record, whose {name} is {own!r}: "
                f"leave {name} out, and give any later argument by its name"
            )
    return facts


def _shared_settings(records: list[Record]) -> dict[str, Any]:
    """Return the settings on which all the records agree."""
    return {
        name: value
        for name, value in records[0].settings.items()
        if all(other.settings.get(name) == value for other in records)
    }


def _named(result: R, source: object) -> R:
    """Return a record's result with the record's name, and with its warnings first."""
    if not (isinstance(result, NamedResult) and isinstance(source, Record)):
        return result
    changes: dict[str, Any] = {"name": source.name}
    if (warnings := getattr(result, "warnings", None)) is not None:
        changes["warnings"] = source.warnings + warnings
    return replace(result, **changes)


def values_and_breaks(values: Values) -> tuple[ArrayLike, Array | None]:
    """Return each slot's value or NaN, and True where a segment begins, or None for no break."""
    if not isinstance(values, Record):
        return values, None
    contents = contents_of(values)
    return contents.by_slot(contents.samples["value"]), contents.breaks()


def measurement_of(values: Values, stated: Measurement) -> Measurement:
    """Return what the values measure. A record knows more than some functions can be told."""
    if not isinstance(values, Record):
        return stated
    if values.kind != stated.kind:
        raise TauwatchError(f"this needs a record of {stated.kind}, and its kind is {values.kind}")
    return contents_of(values).measurement


def span_of(values: Values, stated: Measurement, gaps: Gaps = "strict") -> Span:
    """Return the span of an array or of a record."""
    array, breaks = values_and_breaks(values)
    return Span.of(array, measurement_of(values, stated), breaks, gaps)


def derived_record(
    source: Record,
    values: Array,
    places: Array,
    measurement: Measurement,
    how: str,
    **settings: Any,
) -> Record:
    """Return a record of new values, which were made from `source` in the way that `how` says.

    Each takes the time and the segment that the source has at its index in `places`. The
    `settings` replace those of the source.
    """
    contents = contents_of(source)
    present = np.flatnonzero(~np.isnan(values))
    slots = places[present] + 1
    latest = np.searchsorted(contents.samples["slot"], slots, "right") - 1
    samples = contents.samples[latest.clip(0)]
    since_ns = (slots - samples["slot"]) * (source.tau0 * SECOND_NS)
    samples["tag_ns"] += since_ns.round().astype(np.int64)
    samples["slot"], samples["value"] = present + 1, values[present]
    contents = replace(contents, measurement=measurement, samples=samples, last_slot=len(values))
    description, settings = f"{contents.description}, {how}", {**contents.settings, **settings}
    return Record(replace(contents, description=description, settings=settings))
