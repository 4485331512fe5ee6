"""Li and Tsung (2009): run lengths and power of FDR charts on a 30-stage line.

The tables reproduce with an initial variance of 0.5, not the 1 of the text, and with the first
stages faulty, not random ones. Their FDR is per product charted, not per alarm.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from charts.chart import Floats
from charts.multistage import Rule, StageModel, StateSpaceLine
from charts.multistage.detection.recursions import Detector, count_statistics
from charts.multistage.diagnosis.published import rejected_by
from charts.multistage.model.line_model import LineModel
from charts.multistage.model.signatures import Signatures
from charts.multistage.model.tables import Tables
from charts.studies.li_tsung_tables import TABLES
from charts.studies.table import Cell, Study

ARL0 = 700
LINE = StateSpaceLine.of([StageModel.of()] * 30, initial_sd=sqrt(0.5))
FDR_SHEWHART = Rule("fdr-shewhart", 1 / (ARL0 - 1))
MULTIPLE_SHEWHART = Rule("multiple-shewhart").at(1 / ARL0, 30)
MULTIPLE_CUSUM = Rule("multiple-cusum", 8.77)
FDR_CUSUM = {
    "markov": Rule("fdr-cusum", 0.0168, p_values="markov"),
    "brownian": Rule("fdr-cusum", 0.044, p_values="brownian"),
    "corrected": Rule("fdr-cusum", 0.025, p_values="corrected"),
}

_RUNS = 4000
_BLOCK = 2000  # products drawn at a time
_RULES = {
    **dict.fromkeys((2, 3), (FDR_SHEWHART, MULTIPLE_SHEWHART)),
    **{
        table: (rule, MULTIPLE_CUSUM)
        for equal, rule in enumerate(FDR_CUSUM.values(), start=4)
        for table in (equal, equal + 3)
    },
}
_IN_CONTROL = (FDR_SHEWHART, MULTIPLE_SHEWHART, *FDR_CUSUM.values(), MULTIPLE_CUSUM)
_CATEGORIES = {"I": (0.5, 1.0, 1.5), "II": (0.5, 1.5, 2.5), "III": (0.5, 2.0, 3.5)}
_CATEGORY_CAVEAT = "the category tables do not follow from the shifts that the text describes"
_MARKOV_CAVEAT = "with the exact Markov tail, the printed α gives an ARL0 near 970"
_FDR_CAVEAT = "printed at over twice the rerun, unlike the other FDR figures"
_HOOD = StateSpaceLine.of(
    [
        StageModel.of(a, 1.0, process_sd, 0.1)
        for a, process_sd in ((1.0, 0.0), (1.15, 0.13), (0.98, 0.11), (1.06, 0.2))
    ]
)
_HOOD_CAVEAT = "the example does not reproduce as described; its h belongs to k = 0.5, not 1.5"


class Runs(NamedTuple):
    """An entry per run, each from a zero start to its first signal."""

    length: Floats
    power: Floats
    """The percentage of the faulty stages that were named."""
    false_share: Floats
    """The percentage of the named stages that were innocent."""


def simulate(
    rng: np.random.Generator,
    runs: int,
    rule: Rule,
    shifts: Sequence[float] = (),
    line: StateSpaceLine = LINE,
) -> Runs:
    """`shifts` are added to the states of the first stages."""
    detector = Detector(_signatures(line), [rule], per_product=True)
    faulty = set(np.flatnonzero(shifts).tolist())
    drift = line.innovations(line.effects()[:, : len(shifts)] @ np.array(shifts, dtype=float))
    rows = detector.signatures.regular
    scores = sizes = drift[:0]
    first, results = 0, []
    for _ in range(runs):
        state, length, signals = detector.start(), 0, 0
        while not signals:
            if first >= len(scores):
                scores = drift + rng.standard_normal((_BLOCK, drift.size))
                sizes, first = np.abs(scores), 0
            row, signals = detector.run(state, scores, sizes, rows, first)
            length, first = length + row - first + bool(signals), row + 1
        named = set(rejected_by(detector, state, rule.family))
        power = len(named & faulty) / max(len(faulty), 1)
        results.append((length, 100 * power, 100 * len(named - faulty) / max(len(named), 1)))
    return Runs(*np.array(results, dtype=float).T)


def _signatures(line: StateSpaceLine) -> Signatures:
    return Signatures(Tables.of(LineModel.of(line)), matched=False)


def _estimate(values: Floats) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1)) / sqrt(len(values))


def _name(rule: Rule) -> str:
    return f"{rule.chart} ({rule.p_values})" if rule.chart == "fdr-cusum" else rule.chart


def _rows(table: int) -> list[list[str]]:
    return [row.split() for row in TABLES[table].strip().splitlines()]


def _caveat(rule: Rule, count: str = "0", size: str = "0", measure: str = "ARL") -> str | None:
    if size in _CATEGORIES:
        return _CATEGORY_CAVEAT
    if rule == FDR_SHEWHART and count == "1" and float(size) >= 4 and measure == "FDR %":
        return _FDR_CAVEAT
    return _MARKOV_CAVEAT if rule == FDR_CUSUM["markov"] else None


def _tables(rng: np.random.Generator) -> Iterator[Cell]:
    @cache  # the multiple CUSUM is printed in several tables
    def simulated(rule: Rule, shifts: tuple[float, ...]) -> Runs:
        return simulate(rng, _RUNS, rule, shifts)

    for table in TABLES:
        for count, size, *figures in _rows(table):
            if size in _CATEGORIES:
                shifts = tuple(np.repeat(_CATEGORIES[size], int(count) // 3).tolist())
                fault = f"category {size}"
            else:
                shifts, fault = (float(size),) * int(count), f"δ = {size}"
            for rule, printed in zip(_RULES[table], (figures[:3], figures[3:]), strict=True):
                runs = simulated(rule, shifts)
                measures = {
                    "ARL": runs.length,
                    "power %": runs.power,
                    "FDR %": runs.false_share / runs.length.mean(),
                }
                for (measure, values), figure in zip(measures.items(), printed, strict=True):
                    label = f"{count} faulty, {fault}, {rule.chart}: {measure}"
                    caveat = _caveat(rule, count, size, measure)
                    yield Cell(f"Table {table}", label, float(figure), *_estimate(values), caveat)


def _hood(rng: np.random.Generator) -> Iterator[Cell]:
    """The paper gives neither the first stage's spread nor the unit of its shift of 3."""
    shifts = (0.0, *(3 * LineModel.of(_HOOD).sd[1:3]).tolist())
    for printed, power in ((Rule("fdr-cusum", 0.051), 67), (Rule("multiple-cusum", 6.77), 62)):
        chart, limit = printed.chart, printed.limit or 0.0
        for k in (1.5, 0.5):
            rule, error = _calibrated(rng, Rule(chart, k=k))
            assert rule.limit is not None
            label = f"{chart}, k = {k}: limit for ARL0 {ARL0}"
            yield Cell("Hood example", label, limit, rule.limit, error, _HOOD_CAVEAT)
            if k == 1.5:
                ours = _estimate(simulate(rng, _RUNS, rule, shifts, _HOOD).power)
                yield Cell("Hood example", f"{chart}: power %", power, *ours, _HOOD_CAVEAT)


def _calibrated(rng: np.random.Generator, rule: Rule) -> tuple[Rule, float]:
    """For the hood, product by product; with the standard error of the limit."""
    chance, count = 2 / ARL0, count_statistics(_signatures(_HOOD), rule)
    for runs in (100, 400, _RUNS):
        chance *= simulate(rng, runs, rule.at(chance, count), (), _HOOD).length.mean() / ARL0
    found, nearby = (rule.at(each, count) for each in (chance, chance * (1 + 1 / sqrt(_RUNS))))
    return found, abs((nearby.limit or 0) - (found.limit or 0))


def _run(seed: int) -> Iterator[Cell]:
    rng = np.random.default_rng(seed)
    for rule in _IN_CONTROL:
        lengths = simulate(rng, _RUNS, rule).length
        yield Cell("In control", f"{_name(rule)}: ARL", ARL0, *_estimate(lengths), _caveat(rule))
    yield from _tables(rng)
    yield from _hood(rng)


STUDY = Study(
    name="multistage",
    paper="Li and Tsung (2009), False discovery rate-adjusted charting schemes for multistage "
    "process monitoring and fault identification",
    summary="Run length, power and FDR of the FDR and multiple Shewhart and CUSUM charts",
    cells=len(_IN_CONTROL) + 6 * sum(len(_rows(table)) for table in TABLES) + 6,
    run=_run,
)
