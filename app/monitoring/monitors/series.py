"""What the monitors of one autocorrelated measurement share: its name, and its model."""

from abc import abstractmethod
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from app.monitoring.monitors.monitor import Brief, Built, MonitorSettings
from app.monitoring.schema import Measurement, Name, Section
from charts import CannotFit
from charts.autocorrelated import FittedProcess, ProcessModel, SeriesChart, fit_process

_MOST_TERMS = 12
_SHORT_BASELINE = 200
_FEWEST_INDEPENDENT = 10
_FEWEST_VALUES = 6

Terms = Annotated[
    list[float],
    Field(max_length=_MOST_TERMS),
    BeforeValidator(lambda terms: [terms] if isinstance(terms, int | float) else terms),
]


class KnownProcess(Section):
    """x[t] = ar[0] x[t-1] + ... + a[t] - ma[0] a[t-1] - ..., read as mean + x[t] + gauge noise."""

    mean: float = 0.0
    ar: Terms = Field(default_factory=list)
    ma: Terms = Field(default_factory=list)
    process_sd: float = Field(1.0, gt=0, description="Of the shocks a[t]")
    measurement_sd: float = Field(0.0, ge=0, description="Of the gauge noise")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.process()
        return self

    def process(self) -> ProcessModel:
        ar, ma = tuple(self.ar), tuple(self.ma)
        return ProcessModel(self.mean, ar, ma, self.process_sd, self.measurement_sd)


class Order(Section):
    ar: int = Field(0, ge=0, le=6)
    ma: int = Field(0, ge=0, le=4)


class SeriesSettings(MonitorSettings):
    measurement: Name
    model: KnownProcess | None = Field(None, description="Without it, a model is learned")
    order: Order | None = Field(None, description="Of the learned model; by default chosen by BIC")

    @model_validator(mode="after")
    def _known_or_learned(self) -> Self:
        if self.model is not None and self.order is not None:
            raise ValueError("order is for a learned model; give either order or model")
        return self

    def watches(self, measurements: Sequence[Measurement]) -> list[int]:
        return [continuous_column(self.measurement, measurements)]

    def learns(self) -> bool:
        return self.model is None

    def build(self, brief: Brief) -> Built:
        try:
            if self.model is not None:
                return Built(self.design(self.model.process(), brief))
            readings = np.empty(0) if brief.history is None else brief.history.values[:, 0]
            readings = readings[~np.isnan(readings)]
            order = None if self.order is None else (self.order.ar, self.order.ma)
            fit = fit_process(readings, order, brief.seed)
            chart = self.design(fit, brief)
        except CannotFit as error:
            raise CannotFit(str(error), column=0) from error
        warning = _warning(chart, len(readings), len(np.unique(readings)))
        return Built(chart, {0: _learned(fit.model)}, {0: warning} if warning else {})

    @abstractmethod
    def design(self, process: ProcessModel | FittedProcess, brief: Brief) -> SeriesChart:
        """The calibrated chart."""


def named_column(name: str, measurements: Sequence[Measurement]) -> int:
    """The place of the measurement with this name, whatever its letter case."""
    names = [measurement.name for measurement in measurements]
    folded = [each.casefold() for each in names]
    if name.casefold() not in folded:
        near = get_close_matches(name, names, n=1)
        hint = f'; did you mean "{near[0]}"?' if near else ""
        raise ValueError(f'the line has no measurement "{name}"{hint}')
    return folded.index(name.casefold())


def continuous_column(name: str, measurements: Sequence[Measurement]) -> int:
    column = named_column(name, measurements)
    if measurements[column].type != "continuous":
        raise ValueError(
            f'"{name}" is of type {measurements[column].type}, and this setting needs a '
            "continuous measurement; the others are watched by default"
        )
    return column


def _learned(model: ProcessModel) -> str:
    level = f"Varies about {model.mean:.6g} with a standard deviation of {model.sd:.3g}"
    if not model.ar and not model.ma:
        return f"{level}, and does not follow its own past."
    terms = "; ".join(
        f"{name} {', '.join(f'{term:.2f}' for term in values)}"
        for name, values in (("ar", model.ar), ("ma", model.ma))
        if values
    )
    return (
        f"{level}. Its own past predicts it to within {model.forecast_sd:.3g}, by an "
        f"ARMA({len(model.ar)}, {len(model.ma)}) model ({terms})."
    )


def _warning(chart: SeriesChart, readings: int, distinct: int) -> str | None:
    if distinct < _FEWEST_VALUES:
        return f"It took only {distinct} different values, so its false-alarm rate is uncertain."
    if (chart.model.sd / chart.mean_error) ** 2 < _FEWEST_INDEPENDENT:
        return (
            "It wanders so slowly that the baseline says little about its usual level. Sudden "
            "changes will be caught; a slow drift may be caught late, or alarm without a fault. "
            "The default monitors suit a wandering measurement better."
        )
    if readings < _SHORT_BASELINE:
        return (
            f"Its model rests on only {readings} readings, so its limits were widened and its "
            "false-alarm rate is uncertain. Relearn when there are 500 or more."
        )
    return None
