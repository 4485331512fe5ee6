"""Alarms and notices. They hold names and positions only, so they outlive their definition."""

from typing import Literal, NamedTuple

from msgspec import Struct

from charts.structure.faults import CHART as STRUCTURE


class Mark(NamedTuple):
    """What stands at a position. `time` is an entry of `Arrivals.times`."""

    product: str | None
    time: int


class NamedFinding(Struct, frozen=True):
    """A chart's finding, in the line's own words."""

    stage: str
    measurement: str
    chart: str
    kind: str
    onset: int
    shift: float | None
    interval: tuple[float, float] | None
    unit: str | None
    cause: str | None
    alternatives: tuple[str, ...]
    variant: str
    baseline: int
    ended: int | None = None
    """The position of the last reading that the fault touched."""
    named: int = 0
    """The position at which it entered its alarm."""
    label: tuple[str, str] | None = None
    """Where only some products are touched: `stream`, `lot` or `tool`, and which one."""
    tool: str | None = None
    """The tool that its stream had."""
    rule: int | None = None
    """For the kind `rule`: Nelson's number."""

    @property
    def subject(self) -> tuple[object, ...]:
        """Equal for findings that speak of the same fault."""
        kind = "mean" if self.kind == "drift" else self.kind
        return self.measurement, self.label, kind, self.chart == STRUCTURE

    def names(self) -> dict[str, str]:
        """Its `stream`, `lot` and `tool`, as far as it has them."""
        return dict([self.label] if self.label else []) | ({"tool": self.tool} if self.tool else {})


Priority = Literal["high", "normal", "low"]


class Impact(Struct, frozen=True):
    """The share of parts outside one measurement's limits, with the fault and without."""

    measurement: str
    out_of_spec: float
    usually: float


class Alarm(Struct, frozen=True):
    opened: int
    """The position that opened it, which no other alarm of its line has."""
    onset: int
    baseline: int
    variant: str
    stages: tuple[str, ...] = ()
    alternatives: tuple[str, ...] = ()
    findings: tuple[NamedFinding, ...] = ()
    history: tuple[tuple[int, tuple[str, ...]], ...] = ()
    in_control: str | None = None
    """The stage just before the first one named, if nothing speaks against it."""
    standing: int | None = None
    priority: Priority = "normal"
    impact: tuple[Impact, ...] = ()
    in_common: tuple[tuple[str, str], ...] = ()
    """Labels, and the value of each that its bad products share."""
    cleared: int | None = None
    cleared_by: str | None = None
    """`evidence`, `accepted`, `superseded`, `idle`, or the command that ended it."""
    born: int = 0
    """Its variant's count of products when it opened."""
    joins_until: int | None = None
    """A fault that begins after this position is another one. None until that is reached."""

    def positions(self) -> set[int]:
        """The positions whose product and time the alarm's document shows."""
        of_findings = (each for finding in self.findings for each in (finding.onset, finding.ended))
        shown = (self.opened, self.onset, self.standing, self.cleared, *of_findings)
        return {position for position in shown if position is not None}


class AlarmChange(Struct, frozen=True):
    type: Literal["opened", "updated", "standing", "revised", "cleared"]
    """`updated` has other findings or another priority; `revised` has newer estimates only."""
    alarm: Alarm
    position: int
    new_stage: bool = False
    """The alarm names a stage for the first time, and asks for acknowledgement again."""


class Notice(Struct, frozen=True):
    """Something to know that is no alarm.

    A run of readings out of specification gives one notice as it starts, and one with `active`
    false and the run's `count` as it ends.
    """

    kind: Literal["out_of_spec", "too_many_variants", "too_many_streams"]
    position: int
    message: str
    active: bool = True
    stage: str | None = None
    measurement: str | None = None
    value: float | None = None
    count: int = 1


Change = AlarmChange | Notice
