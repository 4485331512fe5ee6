"""All that a line remembers between arrivals."""

from collections.abc import Sequence

from msgspec import Struct, field

from app.monitoring.alarms.record import Alarm
from app.monitoring.definition import LineDefinition
from app.monitoring.structure.in_common import Recent
from app.monitoring.structure.warm_up import Warming
from app.monitoring.unrest import Unrest
from charts import Finding, State

MAX_VARIANTS = 32
NEVER = 2**62


class FitDue(Struct, frozen=True):
    """A baseline must be fitted to positions `first` to `last` before charting can go on."""

    variant: str
    first: int
    last: int


class Learning(Struct):
    """Progress towards a baseline. The readings themselves stay in the record."""

    first: int
    readings: list[int]
    """By stage."""
    products: set[int] = field(default_factory=set)
    """Keys of the named products seen, up to `learn_from` of them."""
    unnamed: int = 0
    only: list[int] = field(default_factory=list)
    """The columns of new measurements, if these alone are learned, beside a baseline in use."""
    began: list[int] = field(default_factory=list)
    """By stage, the most readings that any had when its first came. Without these, every stage is
    waited for as long as release 0.1.0 did."""
    passed: int = 0
    """The line's first readings since those of `only` began."""

    def products_seen(self) -> int:
        # A serial counter that rolls over early hides products from the set.
        return max(len(self.products) + self.unnamed, *self.readings)


class Carried(Struct, frozen=True):
    """A fault that outlasts the chart that found it, for that chart's successor to find again."""

    finding: Finding
    until: int
    """By the tracker's clock."""


class VariantState(Struct):
    baseline: int | None = None
    learning: Learning | None = None
    problem: str | None = None
    """Why the last fit failed."""
    charts: list[State] = field(default_factory=list)
    found: list[tuple[Finding, ...]] = field(default_factory=list)
    """What each monitor finds now, in the line's columns; empty for a quiet one."""
    levels: State = field(default_factory=dict)
    """The level tracker's state."""
    standing: list[Finding] = field(default_factory=list)
    """The faults that the tracker has taken off the readings, and the monitors no longer see."""
    carried: list[Carried] = field(default_factory=list)
    provisional: list[int] = field(default_factory=list)
    """Columns that were learned under alarm, and are charted only while all those alarms last."""
    learned_under: list[int] = field(default_factory=list)
    """The positions that opened them."""
    unrest: Unrest = field(default_factory=Unrest)
    review: int = 0
    """When its alarms are next looked at, unless a row brings news first. This is by the tracker's
    clock, as is the next."""
    rests_until: int = 0
    """While the multistage chart of a restless line is left out; else 0."""
    rows: int = 0
    last_position: int = 0
    structure: State = field(default_factory=dict)
    structural: tuple[Finding, ...] = ()
    """What the structure finds now."""
    names: dict[str, int] = field(default_factory=dict)
    """The streams, lots and tools that it follows, with their keys."""


class Excursion(Struct):
    """A run of one measurement's readings outside its specification."""

    count: int = 0
    within_since: int = 0


class LineState(Struct):
    position: int = 0
    due: FitDue | None = None
    variants: dict[str, VariantState] = field(default_factory=dict)
    alarms: list[Alarm] = field(default_factory=list)
    """The active ones, oldest first."""
    outdated: bool = False
    """It was stored by release 0.1.0, and the log has not yet come to the upgrade."""
    excursions: dict[str, Excursion] = field(default_factory=dict)
    variants_full: bool = False
    counted: dict[str, dict[str, int]] = field(default_factory=dict)
    """Readings by variant and measurement, while subgroups have a fixed size."""
    crowded: list[str] = field(default_factory=list)
    """The stages that have met one stream too many."""
    warming: Warming | None = None
    recent: Recent | None = None
    """Kept only by a line with labels."""

    def is_as_learned(self, variant: VariantState) -> bool:
        """Whether it has provisional columns, and they can still be charted."""
        return bool(variant.provisional) and all(map(self.alarm, variant.learned_under))

    def alarm(self, opened: int) -> Alarm | None:
        """The active one that this position opened."""
        return next((each for each in self.alarms if each.opened == opened), None)


def start(definition: LineDefinition, position: int = 0) -> LineState:
    """The state of a new line."""
    state = LineState(position)
    begin(definition, state)
    return state


def begin(definition: LineDefinition, state: LineState) -> None:
    """Forget every baseline, and set out to get new ones."""
    state.variants, state.due, state.variants_full = {}, None, False
    if not definition.learns:
        state.variants[""] = VariantState()
        state.due = FitDue("", state.position + 1, state.position)
    elif definition.variant_field is None:
        state.variants[""] = VariantState(learning=learning_from(definition, state.position + 1))


def learning_from(definition: LineDefinition, position: int, only: Sequence[int] = ()) -> Learning:
    counts, can_hurry = [0] * len(definition.stages), any(p.whole_line for p in definition.plans)
    return Learning(position, counts, only=list(only), began=counts * (can_hurry and not only))
