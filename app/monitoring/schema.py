"""The parts of a line definition that monitors' settings share with it."""

import re
import unicodedata
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

MAX_NAME_LENGTH = 200

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


class Section(BaseModel):
    """A part of a line definition. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _digits_as_text(value: Any) -> Any:
    """YAML reads a stage called 10 as a number."""
    return str(value) if type(value) is int else value


def _printable(name: str) -> str:
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise ValueError("must not contain control characters")
    if not name.strip():
        raise ValueError("must not be blank")
    return name.strip()


Name = Annotated[
    str,
    Field(min_length=1, max_length=MAX_NAME_LENGTH),
    BeforeValidator(_digits_as_text),
    AfterValidator(_printable),
]


def _seconds(duration: Any) -> Any:
    if not isinstance(duration, str):
        return duration
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(s|min|m|h|d)?\s*", duration)
    if match is None:
        raise ValueError(f'cannot read "{duration}" as a duration; write 90, "90s", "5m" or "2h"')
    return float(match[1]) * _SECONDS[match[2] or "s"]


Duration = Annotated[float, Field(gt=0, le=1e9), BeforeValidator(_seconds)]


class Limits(Section):
    """A specification. Any part of it may be absent."""

    lsl: float | None = Field(None, description="Lower specification limit")
    usl: float | None = Field(None, description="Upper specification limit")
    target: float | None = Field(None, description="The nominal value")

    @property
    def bounds(self) -> tuple[float, float]:
        """The lower and upper limit, infinite where there is none."""
        return (-inf if self.lsl is None else self.lsl, inf if self.usl is None else self.usl)

    @property
    def bounded(self) -> bool:
        return self.lsl is not None or self.usl is not None

    def problem(self) -> str | None:
        lower, upper = self.bounds
        if lower >= upper:
            return f"lsl ({lower:g}) must be below usl ({upper:g})"
        if self.target is not None and not lower <= self.target <= upper:
            return f"target ({self.target:g}) must lie within lsl and usl"
        return None


class Measurement(Section):
    name: Name
    renamed_from: Name | None = Field(None, description="Its name until now; keeps its history")
    source: Name | None = Field(None, description="The field or tag id, if it is not the name")
    unit: Name | None = None
    max_age: Duration | None = Field(
        None, description="In a stream of tags, an older value is missing; for polled tags"
    )
    type: Literal["continuous", "pass_fail", "defectives", "defects", "companion"] = Field(
        "continuous", description="A companion is a number that another measurement refers to"
    )
    sample_size: int | None = Field(
        None, ge=1, le=1_000_000, description="Parts or units inspected per count"
    )
    setpoint_field: Name | None = Field(None, description="The field with what it should be now")
    watch: bool = Field(True, description="If false, it explains others and is never blamed")
    sample_size_field: Name | None = Field(None, description="The field with it, if it varies")
    lsl: float | None = Field(None, description="Lower specification limit")
    usl: float | None = Field(None, description="Upper specification limit")
    target: float | None = Field(None, description="The nominal value")
    matters: float | None = Field(None, gt=0, description="The least shift that is urgent")
    limits: dict[Name, Limits] | None = Field(
        None, max_length=1000, description="By variant, in place of lsl, usl and target"
    )

    @property
    def is_count(self) -> bool:
        return self.type in ("defectives", "defects")

    @property
    def companions(self) -> tuple[str, ...]:
        """The other columns that this measurement's readings cannot be understood without."""
        return tuple(name for name in (self.sample_size_field, self.setpoint_field) if name)

    def limits_for(self, variant: str | None) -> Limits:
        """The variant's own limits. What it leaves out is the measurement's."""
        own = (self.limits or {}).get(variant or "") or Limits()
        limits = Limits(
            lsl=self.lsl if own.lsl is None else own.lsl,
            usl=self.usl if own.usl is None else own.usl,
            target=own.target,
        )
        lower, upper = limits.bounds
        if own.target is None and self.target is not None and lower <= self.target <= upper:
            return limits.model_copy(update={"target": self.target})
        return limits

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        sizes = [key for key in ("sample_size", "sample_size_field") if getattr(self, key)]
        if self.type == "defectives" and not sizes:
            raise ValueError(
                "type defectives needs sample_size, the parts inspected per count, "
                "or sample_size_field if that varies"
            )
        if sizes and not self.is_count:
            raise ValueError(f"{sizes[0]} belongs to the types defectives and defects only")
        if self.setpoint_field and self.type != "continuous":
            raise ValueError("setpoint_field belongs to continuous measurements only")
        if len(sizes) > 1:
            raise ValueError("give sample_size or sample_size_field, not both")
        if problem := Limits(lsl=self.lsl, usl=self.usl, target=self.target).problem():
            raise ValueError(problem)
        for variant in self.limits or ():
            if problem := self.limits_for(variant).problem():
                raise ValueError(f'for variant "{variant}", {problem}')
        return self


class Subgroup(Section):
    """Which consecutive readings were sampled together."""

    field: Name | None = Field(None, description="A label whose value changes with each subgroup")
    size: int | None = Field(None, ge=2, le=1000, description="Readings per subgroup")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.field is None) == (self.size is None):
            raise ValueError("give either field or size, as in {field: sample} or {size: 5}")
        return self


class LongRows(Section):
    """The columns of rows that hold one reading each. What is left out is found by their shape."""

    name: Name | Annotated[list[Name], Field(min_length=1, max_length=3)] | None = Field(
        None, description="The column that names the measurement; several are joined"
    )
    value: Name | None = None
    quality: Name | None = None
    good: Annotated[list[bool | int | Name], Field(min_length=1, max_length=100)] | None = Field(
        None, description="The codes of quality that mean good"
    )
