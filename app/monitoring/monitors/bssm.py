"""The `bssm` monitor, which watches every pass/fail result and count of defectives on a line."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.monitoring.monitors.bssm_model import MOST_CHARACTERISTICS, BssmModel
from app.monitoring.monitors.monitor import Brief, Built, MonitorSettings
from app.monitoring.monitors.series import continuous_column
from app.monitoring.schema import Measurement, Name
from charts import Batch, CannotFit
from charts.binary import DefectModel, known_chart, learn_chart
from charts.binary.building import MAX_BATCH_SIZE, Lesson, parts_per_sample
from charts.binary.characteristics import fit_along_line
from charts.binary.samples import by_product
from charts.chart import Floats, Ints

_FEW_DEFECTS = 10
_LISTED_POSITIONS = 10


class BssmSettings(MonitorSettings):
    chart: Literal["bssm"]
    model: BssmModel | None = Field(None, description="Given in place of learning")
    characteristics: list[Name] = Field(
        default_factory=list,
        max_length=MOST_CHARACTERISTICS,
        description="Continuous measurements that set the chance of a defect, to learn from",
    )
    sample_size: int | None = Field(
        None, ge=2, le=10_000, description="Pass/fail results per sample; by default 10 to 50"
    )
    batch_size: int = Field(
        1, ge=1, le=MAX_BATCH_SIZE, description="Samples per likelihood-ratio test"
    )
    smoothing: float | None = Field(
        None, ge=0.01, le=1, description="The EWMA's weight on a sample; by default 0.05 to 0.2"
    )

    @model_validator(mode="after")
    def _known_or_learned(self) -> Self:
        if self.model is not None and self.characteristics:
            raise ValueError("characteristics are for learning; give either them or model")
        return self

    def watches(self, measurements: Sequence[Measurement]) -> list[int]:
        counted = _counted(measurements)
        if not counted:
            raise ValueError("bssm needs a measurement of type pass_fail or defectives")
        measured = {continuous_column(name, measurements) for name in self.characteristics}
        return sorted({*counted, *measured})

    def check_stages(self, stages: Sequence[int]) -> None:
        if self.model is not None:
            self.model.on_line(stages, np.ones(len(stages), dtype=np.int64))

    def learns(self) -> bool:
        return self.model is None

    def build(self, brief: Brief) -> Built:
        if self.model is not None:
            return self._given(self.model, brief)
        if brief.history is None:
            raise CannotFit("bssm needs a history to learn from, or a model")
        return self._learned(brief.history, brief)

    def _given(self, given: BssmModel, brief: Brief) -> Built:
        fractions = given.fractions(len(brief.measurements))
        sizes = self._sizes(brief.measurements, fractions, brief.arl0)
        chart = known_chart(
            given.on_line(brief.stages, sizes),
            brief.arl0,
            pass_fail=_pass_fail(brief.measurements),
            batch_size=self.batch_size,
            smoothing=self.smoothing,
            seed=brief.seed,
        )
        notes = [
            f"Given as {_percent(fraction)} defective, in samples of {size}."
            for fraction, size in zip(fractions, sizes, strict=True)
        ]
        return Built(chart, dict(enumerate(notes)))

    def _learned(self, history: Batch, brief: Brief) -> Built:
        counted = _counted(brief.measurements)
        inspections = [brief.measurements[column] for column in counted]
        counts, singles = history.select(counted), _pass_fail(inspections)
        results = np.isfinite(counts.values).sum(axis=0)
        failed = (counts.values == 0).sum(axis=0) / np.maximum(results, 1)
        sizes = self._sizes(inspections, failed, brief.arl0)
        if self.sample_size is None:  # A short history must still make several samples.
            most = max(results[singles].max(initial=0) // 10, 2)
            sizes = np.where(singles, np.minimum(sizes, most), sizes)
        measured, learned, warnings = _from_characteristics(history, brief)
        try:
            chart, lessons = learn_chart(
                counts,
                sizes,
                brief.arl0,
                pass_fail=singles,
                batch_size=self.batch_size,
                smoothing=self.smoothing,
                measured=measured,
                refine=brief.follow,
                seed=brief.seed,
            )
        except CannotFit as error:
            raise CannotFit(str(error), counted[error.column or 0]) from error
        for index, column in enumerate(counted):
            if index not in lessons:
                warnings[column] = (
                    f"Not watched: {results[index]} results are too few to learn from. "
                    "Relearn once it has reported."
                )
                continue
            learned[column] = _learned(lessons[index], sizes[index], inspections)
            if warning := _warning(lessons[index]):
                warnings[column] = warning
        columns = np.array(counted)[chart.columns]
        return Built(
            replace(chart, width=len(brief.measurements), columns=columns), learned, warnings
        )

    def _sizes(self, inspections: Sequence[Measurement], fractions: Floats, arl0: float) -> Ints:
        """Single results share one sample size, so that their stages stay in step."""
        commonest = fractions[_pass_fail(inspections)].max(initial=0)
        gathered = self.sample_size or parts_per_sample(commonest, arl0)
        return np.array([each.sample_size or gathered for each in inspections], np.int64)


def _counted(measurements: Sequence[Measurement]) -> list[int]:
    return [column for column, each in enumerate(measurements) if is_inspection(each)]


def is_inspection(measurement: Measurement) -> bool:
    """Whether it is watched, and counts failures among a fixed number of parts."""
    fixed = measurement.type == "defectives" and measurement.sample_size is not None
    return measurement.watch and (fixed or measurement.type == "pass_fail")


def _pass_fail(inspections: Sequence[Measurement]) -> list[bool]:
    return [each.type == "pass_fail" for each in inspections]


def _from_characteristics(
    history: Batch, brief: Brief
) -> tuple[DefectModel | None, dict[int, str], dict[int, str]]:
    """The model that any characteristics give, and by column what to report and to warn of."""
    counted, stages = _counted(brief.measurements), np.array(brief.stages)
    measured = [column for column in range(len(stages)) if column not in counted]
    if not measured:
        return None, {}, {}
    inspections, products = [brief.measurements[c] for c in counted], by_product(history)
    defects = np.where(_pass_fail(inspections), 1 - products[:, counted], products[:, counted])
    sizes = np.array([each.sample_size or 1 for each in inspections])
    try:
        model = fit_along_line(
            products[:, measured], stages[measured], defects, stages[counted], sizes
        )
    except CannotFit as error:
        warning = f"bssm could not use it, and learned from the counts alone: {error}."
        return None, {}, dict.fromkeys(measured, warning)
    note = "bssm learned from it how defects travel, and does not chart it."
    return model, dict.fromkeys(measured, note), {}


def _learned(lesson: Lesson, size: int, measurements: Sequence[Measurement]) -> str:
    sentences = [
        f"{_percent(lesson.defects / lesson.parts)} defective ({lesson.defects:,} of "
        f"{lesson.parts:,} parts), charted in samples of {size}."
    ]
    if lesson.dispersion >= 1.05:
        sentences.append(
            f"Samples have {lesson.dispersion:.1f} times the variance that chance alone gives, "
            "which the limits allow for."
        )
    if lesson.follows is not None:
        sentences.append(f"It follows {measurements[lesson.follows].name}.")
    if lesson.left_out:
        positions = ", ".join(map(str, lesson.left_out[:_LISTED_POSITIONS]))
        if (more := len(lesson.left_out) - _LISTED_POSITIONS) > 0:
            positions += f" and {more} more"
        which = "sample at position" if len(lesson.left_out) == 1 else "samples at positions"
        sentences.append(f"Left out as far from the rest: the {which} {positions}.")
    return " ".join(sentences)


def _warning(lesson: Lesson) -> str:
    sentences = []
    if lesson.defects == 0:
        sentences.append(f"No part was defective, so the rate is taken as 1 in {lesson.parts:,}.")
    elif lesson.defects < _FEW_DEFECTS:
        sentences.append(
            "The rate rests on few defects; relearn from more parts for closer limits."
        )
    elif 2 * lesson.defects > lesson.parts:
        sentences.append("Most parts were defective; check that a pass is sent as 1 or true.")
    if lesson.unstable:
        sentences.append(
            "Too many samples stood out to leave them all out: the rate is not steady."
        )
    if lesson.drift > 1:
        sentences.append(
            "The rate drifted during the baseline, so limits for small shifts are "
            f"{lesson.drift:.1f} times as wide."
        )
    return " ".join(sentences)


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.3g}%"
