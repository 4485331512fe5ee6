"""A classical control chart as a monitor of one measurement."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from app.monitoring.alarms.describe import amount
from app.monitoring.classical import CHART_NAMES, check_chart, sampling_for, subgroup_for
from app.monitoring.monitors.monitor import Brief, Built, MonitorSettings
from app.monitoring.monitors.series import named_column
from app.monitoring.schema import Measurement, Name
from charts import CannotFit
from charts.classical import ClassicalChart, ControlLimits, Samples
from charts.classical.chart import false_alarm_rate
from charts.classical.counts import learn_count_limits
from charts.classical.limits import OF_COUNTS, Kind

_FEWEST_SAMPLES, _FEW_SAMPLES = 4, 20


class ClassicalSettings(MonitorSettings):
    """Its history is not screened, so that an auditor can work the limits out."""

    chart: Kind
    measurement: Name
    rules: list[Annotated[int, Field(ge=1, le=8)]] = Field([1], min_length=1, max_length=8)
    laney: bool = Field(False, description="For counts that vary more than sampling explains")
    limits: Literal["sigma", "probability"] = Field(
        "sigma", description="For counts, `probability` is an upper limit that keeps to arl0"
    )

    @classmethod
    def by_default(cls, count: Measurement) -> Self:
        chart: Kind = "p" if count.type == "defectives" else "u"
        return cls(chart=chart, measurement=count.name, limits="probability")

    @property
    def shares_arl0(self) -> bool:
        return self.limits == "probability"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.chart not in OF_COUNTS and (self.laney or self.limits == "probability"):
            raise ValueError("laney and probability limits are for p, np, c and u charts")
        if self.limits == "probability" and self.rules != [1]:
            raise ValueError("probability limits go with rule 1 only")
        return self

    def watches(self, measurements: Sequence[Measurement]) -> list[int]:
        column = named_column(self.measurement, measurements)
        check_chart(measurements[column], self.chart)
        size = measurements[column].sample_size_field
        return sorted([column, *([named_column(size, measurements)] if size else [])])

    def learns(self) -> bool:
        return True

    def build(self, brief: Brief) -> Built:
        assert brief.history is not None
        column = named_column(self.measurement, brief.measurements)
        measurement = brief.measurements[column]
        subgroup = subgroup_for(measurement, self.chart, brief.subgroup)
        size_column = 1 - column if measurement.sample_size_field else None
        chart = ClassicalChart(
            ControlLimits(self.chart, 0, 0),
            sampling_for(measurement, subgroup),
            tuple(sorted(set(self.rules))),
            column,
            size_column,
        )
        samples = chart.samples(brief.history)
        if len(samples) < _FEWEST_SAMPLES:
            raise CannotFit(f"it needs {_FEWEST_SAMPLES} points, and has {len(samples)}", column)
        per_point = float(samples.sizes.mean()) if subgroup else 1.0
        if subgroup and subgroup.field:  # so that a full subgroup need not wait for the next
            largest = max(int(samples.sizes.max()), 2)
            chart = replace(chart, sampling=replace(chart.sampling, subgroup=largest))
        if self.limits == "probability":
            score_limit = float(-ndtri(min(per_point / brief.arl0, 0.2)))
            limits = learn_count_limits(self.chart, samples)
            chart = replace(chart, limits=limits, score_limit=score_limit)
            return Built(chart, {column: f"{_learned(chart, samples)}, with a probability limit."})
        limits = ControlLimits.fit(self.chart, samples, self.laney)
        if not limits.sd:
            raise CannotFit("the counts do not vary; limits: probability copes with that", column)
        chart = replace(chart, limits=limits)
        rate = false_alarm_rate(chart, samples.sizes, brief.seed) / per_point
        rules = ", ".join(map(str, chart.rules))
        often = (
            f"about one false alarm in {amount(1 / rate)} products" if rate else "no false alarms"
        )
        text = f"{_learned(chart, samples)}, {_limits(chart, samples)}. By rules {rules}, expect"
        warning = _warning(chart, samples)
        return Built(
            chart,
            {column: f"{text} {often} on top of arl0."},
            {column: warning} if warning else {},
            extra_false_alarms=rate,
        )


def _learned(chart: ClassicalChart, samples: Samples) -> str:
    name, centre = CHART_NAMES[chart.limits.chart][0], chart.limits.plot(samples).centres.mean()
    return f"{name} chart from {len(samples):,} points: centre {centre:.7g}"


def _limits(chart: ClassicalChart, samples: Samples) -> str:
    size = float(np.sort(samples.sizes)[len(samples) // 2])
    usual = chart.limits.plot(Samples.of_counts([0], size))
    of = f" for a sample of {size:g}" if np.ptp(samples.sizes) else ""
    return f"limits {usual.lower[0]:.7g} and {usual.upper[0]:.7g}{of}"


def _warning(chart: ClassicalChart, samples: Samples) -> str | None:
    beyond = int((replace(chart, rules=(1,)).judge(samples).rules != 0).sum())
    if beyond > len(samples) / 50 + (len(samples) > 50):
        return (
            f"{beyond} of the baseline's {len(samples):,} points lie beyond their own limits, so "
            "expect more alarms than that. Exclude them if they had a cause, and learn again."
        )
    if len(samples) < _FEW_SAMPLES:
        return f"The control limits rest on only {len(samples)} points; 20 to 25 are usual."
    return None
