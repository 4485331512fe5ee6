"""A line's state-space model, as it is written under `baseline.model`."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from app.monitoring.schema import Section
from charts import CannotFit
from charts.multistage import StageModel, StateSpaceLine
from charts.multistage.model.line_model import LineModel

MAX_STATES = 12

_Number = Annotated[float, Field(ge=-1e50, le=1e50)]


def _plainly(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError("must be a finite number, or a list with an entry per stage") from None


_PerStage = Annotated[
    _Number | list[_Number | list[_Number] | list[list[_Number]]], WrapValidator(_plainly)
]


class KnownModel(Section):
    """Each entry is one number, or a list with one per stage.

    With several measurements or a vector state, a stage's entry may be a list or a matrix.
    """

    a: _PerStage = Field(1.0, description="How the state carries over from the stage before")
    c: _PerStage = Field(1.0, description="How the stage's measurements read its state")
    process_sd: _PerStage = 1.0
    measurement_sd: _PerStage = 1.0
    offset: _PerStage = Field(0.0, description="Nominal values, added to the readings")
    initial_mean: _PerStage = Field(0.0, description="Of the state before the first stage")
    initial_sd: _PerStage = 1.0

    def line(self, measurements: Sequence[int]) -> StateSpaceLine:
        """For a line with this many continuous measurements at each stage. Raises ValueError."""
        try:
            if not any(measurements):
                raise ValueError("it describes continuous measurements, and this line has none")
            stages = [self._stage(index, measurements) for index in range(len(measurements))]
            initial = [
                self._initial(given, len(stages)) for given in (self.initial_mean, self.initial_sd)
            ]
            line = StateSpaceLine.of(stages, *initial)
            LineModel.of(line)
        except CannotFit as error:
            subject = "" if error.column is None else f"measurement {error.column + 1}: "
            raise ValueError(f"baseline.model: {subject}{error}") from None
        except ValueError as error:
            raise ValueError(f"baseline.model: {error}") from None
        return line

    def _initial(self, given: Any, stages: int) -> Any:
        """One per stage is allowed as for the other entries, though only the first can matter."""
        first = self.a[0] if isinstance(self.a, list) else self.a
        states = np.shape(first)[-1] if np.ndim(first) else 1
        per_stage = isinstance(given, list) and len(given) == stages and states == 1
        return _array("initial_mean and initial_sd", given[0] if per_stage else given)

    def _stage(self, index: int, measurements: Sequence[int]) -> StageModel:
        entries = {}
        for name in ("a", "c", "process_sd", "measurement_sd", "offset"):
            given = getattr(self, name)
            if isinstance(given, list) and len(given) != len(measurements):
                raise ValueError(
                    f"{name} has {len(given)} entries, but the line has {len(measurements)} stages"
                )
            entries[name] = _array(name, given[index] if isinstance(given, list) else given)
        count, c = measurements[index], entries["c"]
        states = len(np.atleast_2d(entries["a"]))
        if c.ndim == 0:
            c = c * (np.eye(count, states) if states > 1 else np.ones((count, 1)))
        elif c.ndim == 1:
            c = c[None, :] if count == 1 else c[:, None]
        try:
            if len(c) != count:
                raise ValueError(f"c has {len(c)} rows for {count} continuous measurements")
            if max(c.shape[1], *entries["a"].shape, 0) > MAX_STATES or not c.shape[1]:
                raise ValueError(f"a state has from 1 to {MAX_STATES} entries")
            return StageModel.of(**{**entries, "c": c})
        except ValueError as error:
            raise ValueError(f"stage {index + 1}: {error}") from None


def _array(name: str, given: Any) -> np.ndarray:
    try:
        return np.array(given, dtype=float)
    except ValueError:
        raise ValueError(f"the rows of {name} differ in length") from None
