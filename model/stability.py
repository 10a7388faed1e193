"""The table of statistics, and the result that `analyze --json` prints and the API serves."""

from dataclasses import dataclass, field

from .measurement import ChannelKind, Gaps, Reduction, TrendMethod


@dataclass(frozen=True)
class StatisticEntry:
    """The facts of a statistic that the config and commands need, without its mathematics."""

    definition: str  # MODULE:CLASS of its `Statistic`, within the package `statistics`
    label: str  # as people see it
    in_seconds: bool = False  # or else it is a fractional frequency
    rolling: bool = False  # a channel can keep it up to date, and a spec can limit it
    needs_phase: bool = False  # so readings with dead time do not give it


STATISTIC_TABLE = {
    "adev": StatisticEntry("allan:NonOverlappingAllan", "non-overlapping ADEV"),
    "oadev": StatisticEntry("allan:Allan", "ADEV", rolling=True),
    "mdev": StatisticEntry("allan:ModifiedAllan", "MDEV", rolling=True),
    "tdev": StatisticEntry("allan:ModifiedAllan", "TDEV", in_seconds=True, rolling=True),
    "hdev": StatisticEntry("allan:NonOverlappingHadamard", "HDEV"),
    "ohdev": StatisticEntry("allan:Hadamard", "OHDEV", rolling=True),
    "totdev": StatisticEntry("total:Total", "TOTDEV"),
    "mtotdev": StatisticEntry("total:ModifiedTotal", "MTOTDEV"),
    "ttotdev": StatisticEntry("total:ModifiedTotal", "TTOTDEV", in_seconds=True),
    "htotdev": StatisticEntry("total:HadamardTotal", "HTOTDEV"),
    "theo1": StatisticEntry("theo:Theo1", "Theo1"),
    "theobr": StatisticEntry("theo:TheoBr", "TheoBR"),
    "pdev": StatisticEntry("parabolic:Parabolic", "PDEV"),
    "mtie": StatisticEntry(
        "time_error:Mtie", "MTIE", in_seconds=True, rolling=True, needs_phase=True
    ),
    "tierms": StatisticEntry(
        "time_error:TieRms", "TIE rms", in_seconds=True, rolling=True, needs_phase=True
    ),
}
LABELS = {name: entry.label for name, entry in STATISTIC_TABLE.items()}
IN_SECONDS = tuple(name for name, entry in STATISTIC_TABLE.items() if entry.in_seconds)
ROLLING = tuple(name for name, entry in STATISTIC_TABLE.items() if entry.rolling)
SEPARABLE = ("oadev", "mdev", "tdev", "ohdev")  # the rolling ones that a cornered hat can split
NEEDING_PHASE = tuple(name for name, entry in STATISTIC_TABLE.items() if entry.needs_phase)


@dataclass(frozen=True)
class Point:
    """One statistic at one tau, with its interval."""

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
    alpha_is_guess: bool = False


@dataclass
class Stability:
    """The statistics of one record or window, with its counts and warnings."""

    kind: ChannelKind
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
    gaps: Gaps = "strict"
    remove: TrendMethod | None = None  # whose trend was taken out before the statistics
    offset_uncertainty: float | None = None  # one standard deviation, as is the next
    drift_uncertainty_per_day: float | None = None
    drift_is_significant: bool | None = None
    offset_method: TrendMethod | None = None
    drift_method: TrendMethod | None = None

    @property
    def has_dead_time(self) -> bool:
        return self.gate not in (None, self.tau0)
