"""What a kind of monitor supplies: its settings, and how to build its chart from them."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from app.monitoring.schema import Measurement, Section, Subgroup
from charts import Batch, Chart
from charts.multistage import StateSpaceLine

UNSTABLE = "too unstable to trust"
"""A warning with these words is repeated for the whole baseline."""


@dataclass(frozen=True)
class Brief:
    """All that a chart is built from. Columns are those of the watched measurements only."""

    measurements: Sequence[Measurement]
    stages: Sequence[int]
    """Each measurement's stage, as an index into the line's stages."""
    history: Batch | None
    """Healthy arrivals, with wild readings screened out as NaN; None if it never learns."""
    arl0: float
    """This monitor's share of the line's: the mean number of products between its false alarms."""
    seed: int
    subgroup: Subgroup | None = None
    follow: bool = False
    """Whether what is learned may go on learning."""


@dataclass(frozen=True)
class Built:
    chart: Chart
    learned: dict[int, str] = field(default_factory=dict)
    """By column, a plain sentence for the baseline report on what was learned."""
    warnings: dict[int, str] = field(default_factory=dict)
    """By column, a plain sentence on what to beware of."""
    entries: dict[int, dict[str, Any]] = field(default_factory=dict)
    """By column, further members of its entry in the report. Lists are added to."""
    report: dict[str, Any] = field(default_factory=dict)
    """Members of the report itself."""
    left_out: NDArray[np.bool_] | None = None
    """Shaped like the history: the readings that the monitor's own screening set aside."""
    extra_false_alarms: float = 0.0
    """Those to expect per product on top of `arl0`."""


class MonitorSettings(Section):
    """An entry of a definition's `monitors`. Subclasses add `chart`, as a literal, and options."""

    whole_line: ClassVar[bool] = False
    """Whether it models the line as a whole. It then screens its own history, and its findings
    give way to those of a monitor that was chosen for one measurement."""

    @property
    def shares_arl0(self) -> bool:
        """If not, its false alarms come on top."""
        return True

    @classmethod
    def combined(cls, entries: Sequence[Self], known: StateSpaceLine | None) -> Sequence[Self]:
        """The monitors that a line's entries of this kind make: one each, or one between them.

        `known` is the line's given model. Raises ValueError if the entries do not go together.
        """
        return entries

    @abstractmethod
    def watches(self, measurements: Sequence[Measurement]) -> list[int]:
        """Which of the line's measurements this monitor reads, in flow order.

        Raises ValueError, naming the cause, if the settings do not suit the line.
        """

    def check_stages(self, stages: Sequence[int]) -> None:
        """Raise ValueError if the settings do not suit the stages of the watched measurements."""

    @abstractmethod
    def learns(self) -> bool:
        """Whether the chart needs history, having been given no model."""

    @abstractmethod
    def build(self, brief: Brief) -> Built:
        """Fit and calibrate. Raises `charts.CannotFit` if the history will not do."""
