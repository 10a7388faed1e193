"""The keys of a spec."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from .table import Positive, Table


def _mask(corners: list[list[float]]) -> list[list[float]]:
    if not corners or any(len(corner) != 2 for corner in corners):
        raise ValueError("should be pairs of tau and limit, such as [[1, 1.2e-11], [100, 2.7e-12]]")
    if any(left[0] >= right[0] for left, right in pairwise(corners)):
        raise ValueError("the taus should increase")
    return corners


Mask = Annotated[list[list[Positive]], AfterValidator(_mask)]


class Spec(Table):
    oadev: Mask | None = None
    mdev: Mask | None = None
    tdev: Mask | None = None

    @property
    def masks(self) -> dict[str, list[list[float]]]:
        return self.model_dump(exclude_none=True)

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not self.masks:
            raise ValueError("give limits for oadev, mdev or tdev")
        return self
