"""The result that `analyze --json` prints and the API serves."""

from dataclasses import dataclass, field

from .measurement import Kind, Reduction

LABELS = {
    "adev": "non-overlapping ADEV",
    "oadev": "ADEV",
    "mdev": "MDEV",
    "tdev": "TDEV",
    "hdev": "HDEV",
    "ohdev": "OHDEV",
    "totdev": "TOTDEV",
    "mtotdev": "MTOTDEV",
    "ttotdev": "TTOTDEV",
    "htotdev": "HTOTDEV",
    "theo1": "Theo1",
    "theobr": "TheoBR",
    "pdev": "PDEV",
    "mtie": "MTIE",
    "tierms": "TIE rms",
}
IN_SECONDS = ("tdev", "ttotdev", "mtie", "tierms")


@dataclass(frozen=True)
class Point:
    tau: float
    m: int
    n: int
    value: float
    lo: float | None
    hi: float | None
    alpha: int | None
    edf: float | None
    raw: float
    bias: float


@dataclass
class Stability:
    kind: Kind
    tau0: float
    gate: float | None
    confidence: float
    reduction: Reduction | None = None
    samples: int = 0
    missing: int = 0
    segments: int = 0
    outliers: int = 0
    excluded: int = 0
    interpolated: int = 0
    start_mjd: float | None = None
    end_mjd: float | None = None
    offset: float | None = None
    drift_per_day: float | None = None
    window: str | None = None
    age: float | None = None
    warnings: list[str] = field(default_factory=list[str])
    lost_taus: dict[str, list[float]] = field(default_factory=dict[str, list[float]])
    statistics: dict[str, list[Point]] = field(default_factory=dict[str, list[Point]])

    @property
    def has_dead_time(self) -> bool:
        return self.gate not in (None, self.tau0)
