"""Compiles, or loads from the cache, the kernels that every default line runs.

The diagnosis takes longest to compile, so it can be asked for alone.
"""

import numpy as np

from charts.chart import Batch
from charts.multistage.chart import MultistageChart
from charts.multistage.detection.calibration import count_signals
from charts.multistage.detection.recursions import NO_LEVELS
from charts.multistage.detection.rule import Rule
from charts.multistage.diagnosis.episode import Diagnosis
from charts.multistage.innovations.batch import Innovations, innovate
from charts.multistage.model.state_space import StageModel, StateSpaceLine

_NO_PRODUCT = Batch.of(np.full((1, 2), np.nan))


def warm_diagnosis() -> None:
    chart, found = _small_chart(), Innovations.blank(_NO_PRODUCT)
    for field in (found.score, found.normal_score):
        field.fill(np.nan)
    found.detail.fill(0)
    diagnosis, rows = Diagnosis(chart.model, chart.detector), chart.detector.signatures.regular
    list(diagnosis.verdicts(chart.start(), found, rows, _NO_PRODUCT.positions, NO_LEVELS))


def warm_the_rest() -> None:
    chart = _small_chart()
    state = chart.start()
    found, _ = innovate(chart.detector.signatures.tables, state, _NO_PRODUCT)
    count_signals(chart.detector, [(found.score, found.normal_score)])
    chart.detector.reset(state)
    chart.levels(state)


def _small_chart() -> MultistageChart:
    line = StateSpaceLine.of([StageModel.of()] * 2)
    return MultistageChart.of(line, 1000, [Rule("fdr-cusum", 0.01), Rule("fdr-shewhart", 0.001)])
