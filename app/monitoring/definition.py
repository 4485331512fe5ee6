"""A line definition, as users write it in YAML or JSON."""

import json
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator
from xxhash import xxh3_64_hexdigest

from app.monitoring.known_model import KnownModel
from app.monitoring.monitors.classical import ClassicalSettings
from app.monitoring.monitors.monitor import MonitorSettings
from app.monitoring.monitors.registry import AnyMonitor, Defaults, MonitorEntry, chosen, planned
from app.monitoring.schema import Duration as Duration
from app.monitoring.schema import LongRows, Measurement, Name, Section, Subgroup
from charts.chart import Floats

MAX_MEASUREMENTS = 500
MAX_LABELS = 16
MAX_STREAMS = 64
MAX_MONITORS = 50
MAX_ARL0 = 1_000_000
MAX_LEARN_FROM = 100_000


def _named(measurement: Any) -> Any:
    return {"name": measurement} if isinstance(measurement, str | int) else measurement


class Stage(Section):
    name: Name
    renamed_from: Name | None = Field(None, description="Its name until now; keeps its shelves")
    measurements: list[Annotated[Measurement, BeforeValidator(_named)]] = Field(min_length=1)
    product_field: Name | None = Field(None, description="Overrides the line's, for this stage")
    joins: list[Name] = Field(
        [], description="Earlier stages' product fields, which name the components built in here"
    )
    stream_field: Name | None = Field(None, description="Names the machine, cavity or spindle")
    parallel: bool = Field(False, description="Its measurements stand side by side, as cavities do")
    lot_field: Name | None = Field(None, description="Names the lot; healthy lots may differ")
    tool_field: Name | None = Field(None, description="Names the tool; readings may wear with it")
    delay: Duration | Literal["learn"] | None = Field(
        None, description="Travel time from the stage before, such as 40s; or learn"
    )
    silent_after: Duration | None = Field(
        None, description="Seconds without a reading before a notice; also as 90s, 5m or 2h"
    )

    @property
    def labels(self) -> list[str]:
        """Those that say something of this stage alone."""
        return [*self.joins, *filter(None, self.roles)]

    @property
    def roles(self) -> tuple[str | None, str | None, str | None]:
        """The fields of its stream, lot and tool."""
        return self.stream_field, self.lot_field, self.tool_field

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        named = [field.casefold() for field in self.roles if field]
        if len(set(named)) < len(named):
            raise ValueError("stream_field, lot_field and tool_field each need their own field")
        if self.parallel and self.stream_field:
            raise ValueError("give stream_field or parallel, not both")
        watched = sum(m.type == "continuous" and m.watch for m in self.measurements)
        if self.parallel and not 2 <= watched <= MAX_STREAMS:
            raise ValueError(
                f"parallel needs 2 to {MAX_STREAMS} watched continuous measurements, not {watched}"
            )
        return self


class WarmUp(Section):
    after: Duration = Field(description="A stop of at least this long is followed by a warm-up")
    products: int = Field(ge=1, le=100_000, description="So many are then left off the charts")


class BaselineSettings(Section):
    learn_from: int = Field(500, ge=20, le=MAX_LEARN_FROM)
    follow: bool = Field(True, description="Whether a learned baseline moves with the line")
    stands_after: int = Field(50, ge=10, le=10_000, description="Products until an alarm stands")
    accept_after: int | None = Field(
        None, ge=10, le=10**9, description="Products until an alarm that is not high is accepted"
    )
    model: KnownModel | None = Field(None, description="Of the continuous measurements, if known")


class LineDefinition(Section):
    stages: list[Stage] = Field(min_length=1)
    product_field: Name = "product"
    time_field: Name | Annotated[list[Name], Field(min_length=1, max_length=3)] = "time"
    variant_field: Name | None = None
    label_fields: list[Name] = Field([], description="Stored with each arrival, such as a shift")
    timezone: str = Field("UTC", description="Of times that carry no offset, such as Europe/Berlin")
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="Settles 03/04/2026")
    decimal: Literal[".", ","] | None = Field(None, description="Settles 1,234")
    encoding: Name | None = Field(None, description="Settles a code page, such as cp1250")
    long_rows: LongRows | None = Field(None, description="Settles rows of one reading each")
    settling_ms: int = Field(
        250, ge=0, le=3_600_000, description="How long tags may trail a change of the product tag"
    )
    idle_serials: list[Name] = Field(
        ["0"], max_length=100, description="What a product tag holds between products"
    )
    subgroup: Subgroup | None = Field(None, description="For classical charts and capability")
    warm_up: WarmUp | None = None
    baseline: BaselineSettings = BaselineSettings()
    arl0: float = Field(
        1000, ge=20, le=MAX_ARL0, description="Mean number of products between false alarms"
    )
    monitors: Annotated[list[MonitorEntry], Field(min_length=1, max_length=MAX_MONITORS)] | None = (
        None
    )

    @cached_property
    def measurements(self) -> tuple[Measurement, ...]:
        """Every measurement in flow order: the columns of `Arrivals.values`."""
        return tuple(m for stage in self.stages for m in stage.measurements)

    @cached_property
    def stage_of(self) -> tuple[int, ...]:
        """For each column, the index of its stage."""
        return tuple(i for i, stage in enumerate(self.stages) for _ in stage.measurements)

    @cached_property
    def column_of(self) -> dict[str, int]:
        return {measurement.name: column for column, measurement in enumerate(self.measurements)}

    @cached_property
    def namings(self) -> tuple[tuple[str, ...], ...]:
        """The columns' names, and if any was renamed, their names before."""
        former = tuple(m.renamed_from or m.name for m in self.measurements)
        return tuple(dict.fromkeys([tuple(self.column_of), former]))

    @cached_property
    def joins(self) -> dict[str, list[int]]:
        """For each label that names a component, the columns that are read on that component."""
        fields = [stage.product_field or self.product_field for stage in self.stages]
        return {
            key: [c for c, at in enumerate(self.stage_of) if at < index and fields[at] == key]
            for index, stage in enumerate(self.stages)
            for key in stage.joins
        }

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Every field that is kept as text beside the readings: the keys of `Arrivals.labels`."""
        fields = [*self.label_fields, *self.joins, self.subgroup.field if self.subgroup else None]
        fields += [field for stage in self.stages for field in stage.roles]
        return tuple(dict.fromkeys(filter(None, fields)))

    @cached_property
    def layout(self) -> str:
        """Equal for definitions whose columns mean the same to a chart."""
        stages = [
            [(m.name, m.type, m.sample_size, *m.companions) for m in stage.measurements]
            for stage in self.stages
        ]
        parts = [[stage.name for stage in self.stages], stages, *self.structure]
        return xxh3_64_hexdigest(json.dumps(parts).encode())

    @cached_property
    def structure(self) -> list[tuple[str, str, Any]]:
        """Each key that says how the line is built: its stage or measurement, name and value."""
        keys = ("stream_field", "parallel", "lot_field", "tool_field", "delay")
        found = [(s.name, k, getattr(s, k)) for s in self.stages for k in keys if getattr(s, k)]
        for m in self.measurements:
            found += [(m.name, "setpoint_field", m.setpoint_field)] if m.setpoint_field else []
            found += [] if m.watch else [(m.name, "watch", False)]
        return found

    @cached_property
    def chosen_monitors(self) -> list[AnyMonitor]:
        return chosen(self.monitors, self.measurements)

    @cached_property
    def has_classical_monitors(self) -> bool:
        return any(isinstance(each, ClassicalSettings) for each in self.chosen_monitors)

    @cached_property
    def plans(self) -> list[MonitorSettings]:
        """A monitor per chart to be built; entries that share a chart are combined."""
        model = self.baseline.model
        known = None if model is None else model.line(self.continuous_per_stage())
        return planned(self.chosen_monitors, known)

    @cached_property
    def learns(self) -> bool:
        """Whether any monitor needs history."""
        return any(plan.learns() for plan in self.plans)

    @cached_property
    def specification(self) -> dict[str, tuple[list[float], list[float]]] | None:
        """Each column's lower and upper limit, infinite where it has none; None if none has any.

        By variant, with "" for those that have no limits of their own.
        """
        variants = ["", *(variant for m in self.measurements for variant in m.limits or ())]
        limits = {v: [m.limits_for(v) for m in self.measurements] for v in dict.fromkeys(variants)}
        if not any(each.bounded for row in limits.values() for each in row):
            return None
        return {
            variant: ([each.bounds[0] for each in row], [each.bounds[1] for each in row])
            for variant, row in limits.items()
        }

    def bounds(self, variant: str) -> tuple[Floats, Floats]:
        """The variant's `specification` as arrays."""
        return self._bounds.get(variant) or self._bounds[""]

    @cached_property
    def _bounds(self) -> dict[str, tuple[Floats, Floats]]:
        none = np.full(len(self.measurements), np.inf)
        limits = (self.specification or {}).items()
        return {"": (-none, none)} | {
            v: (np.array(low, float), np.array(high, float)) for v, (low, high) in limits
        }

    @field_validator("stages")
    @classmethod
    def _with_companions(cls, stages: list[Stage]) -> list[Stage]:
        """A field that a measurement refers to is read and stored as a column of its stage."""
        listed = {m.name.casefold(): m for stage in stages for m in stage.measurements}
        completed = []
        for stage in stages:
            measurements = list(stage.measurements)
            for measurement, name in ((m, n) for m in stage.measurements for n in m.companions):
                other = listed.get(name.casefold())
                if other is None:
                    listed[name.casefold()] = Measurement(name=name, type="companion")
                    measurements.append(listed[name.casefold()])
                elif other is measurement or other.type == "pass_fail":
                    raise ValueError(f'"{measurement.name}" needs "{name}" to be another number')
                elif other.name != name:
                    raise ValueError(f'write "{name}" as "{other.name}" is written elsewhere')
            completed.append(stage.model_copy(update={"measurements": measurements}))
        return completed

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        try:
            ZoneInfo(zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'unknown time zone "{zone}"; write it like Europe/Berlin') from None
        return zone

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.measurements) > MAX_MEASUREMENTS:
            raise ValueError(
                f"a line may have {MAX_MEASUREMENTS} measurements, not {len(self.measurements)}"
            )
        _require_distinct("stage", [stage.name for stage in self.stages])
        _require_distinct("measurement", [m.name for m in self.measurements])
        _check_renames("stage", self.stages)
        _check_renames("measurement", self.measurements)
        if self.variant_field is None and (own := [m for m in self.measurements if m.limits]):
            raise ValueError(f'"{own[0].name}" has limits by variant, which needs variant_field')
        self._check_joins()
        self._check_labels()
        self._check_structure()
        for index, monitor in enumerate(self.monitors or ()):
            if isinstance(monitor, Defaults):
                continue
            try:
                columns = monitor.watches(self.measurements)
                if not any(self.measurements[column].watch for column in columns):
                    raise ValueError("it would chart only what has watch: false")
                monitor.check_stages([self.stage_of[column] for column in columns])
            except ValueError as error:
                raise ValueError(f"monitors[{index}]: {error}") from None
        _ = self.plans  # making them checks the given model, and that the entries go together
        return self

    def _check_joins(self) -> None:
        earlier: set[str] = set()
        for stage in self.stages:
            own = stage.product_field or self.product_field
            for key in stage.joins:
                if key == own or key not in earlier:
                    raise ValueError(
                        f'the stage "{stage.name}" joins "{key}", which must be the product_field '
                        "of an earlier stage, and not its own"
                    )
            earlier.add(own)

    def _check_structure(self) -> None:
        if self.stages[0].delay is not None:
            raise ValueError(f'"{self.stages[0].name}" is the first stage, so it can have no delay')
        if not any(m.watch for m in self.measurements if m.type != "companion"):
            raise ValueError("every measurement has watch: false, which leaves nothing to chart")
        if self.structure and (self.baseline.model is not None or not self.learns):
            name, key, _ = self.structure[0]
            raise ValueError(f'{key}, at "{name}", needs a learned baseline, not a given model')

    def _check_labels(self) -> None:
        if len(self.labels) > MAX_LABELS:
            raise ValueError(
                f"a line may have {MAX_LABELS} label fields, not {len(self.labels)}; "
                "stream, lot and tool fields and joins count too"
            )
        _require_distinct("label", list(self.labels))
        measured = {(m.source or m.name).casefold() for m in self.measurements}
        for label in self.labels:
            if label.casefold() in measured:
                raise ValueError(f'the field "{label}" cannot be both a label and a measurement')

    def continuous_per_stage(self) -> list[int]:
        return [sum(m.type == "continuous" for m in stage.measurements) for stage in self.stages]


def _check_renames(what: str, parts: Sequence[Stage | Measurement]) -> None:
    taken = {part.name.casefold(): part for part in parts}
    for part in parts:
        if part.renamed_from and taken.setdefault(part.renamed_from.casefold(), part) is not part:
            raise ValueError(
                f'the {what} "{part.name}" is renamed_from "{part.renamed_from}", which another '
                "has too; free the name in one change, and give it again in the next"
            )


def _require_distinct(what: str, names: list[str]) -> None:
    """Letter case does not count, since readers match names without it."""
    counts = Counter(name.casefold() for name in names)
    for name in names:
        if counts[name.casefold()] > 1:
            raise ValueError(f'the {what} name "{name}" is used twice; each needs its own')
