"""A live chart from a given model or from a history, with the choices a user need not make."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from charts.binary.calibration import calibrate, statistics
from charts.binary.chart import BssmChart
from charts.binary.counts import FEWEST_SAMPLES, fit_samples, screen_counts
from charts.binary.detector import Design, Memory
from charts.binary.layout import lay_out
from charts.binary.model import DefectModel, check_counts, sizes_for
from charts.binary.samples import Ring, empty_tally, file_counts, gather
from charts.chart import Batch, CannotFit, Floats, Ints

MAX_BATCH_SIZE = 100

_LONGEST_LAG = 2_000
"""In samples: how far apart two stations may report one product for the fit to pair them."""
_RAREST = 1e-9


@dataclass(frozen=True)
class Lesson:
    """What one column's history showed."""

    parts: int
    defects: int
    """Like `parts`, of the samples that were kept."""
    dispersion: float
    """How many times the binomial variance a count has."""
    follows: int | None
    """The nearest earlier column whose shifts travel to this one."""
    left_out: tuple[int, ...]
    """The first position of each sample that was screened out."""
    unstable: bool
    drift: float


def known_chart(
    model: DefectModel,
    arl0: float,
    *,
    pass_fail: ArrayLike = False,
    batch_size: int = 1,
    smoothing: float | None = None,
    seed: int = 0,
) -> BssmChart:
    """A chart of a given model, with a mean of `arl0` readings of a column between false alarms.

    It runs T_L of Shang, Tsung and Zou on each `batch_size` samples, and an EWMA of each stage's
    score that gives one sample the weight `smoothing`. Columns marked in `pass_fail` hold single
    results, which are gathered into samples of the model's sizes.

    >>> line = DefectModel.chain(3, sample_size=30, intercept=-2.2, process_variance=0.1)
    >>> chart = known_chart(line, arl0=100)
    >>> verdict = chart.update(chart.start(), Batch.of([[3, 4, 2], [2, 19, 17]]))[-1]
    >>> [(finding.column, finding.onset) for finding in verdict.findings]
    [(1, 2)]
    """
    width = len(model.logits)
    singles = np.broadcast_to(pass_fail, width).astype(np.int64)
    design = _design(model, singles, arl0, batch_size, smoothing)
    limits = calibrate(model, design, None, arl0, seed)
    settings = batch_size, design.smoothing, limits, np.ones(width), None
    return BssmChart(model, width, np.arange(width), singles, *settings)


def learn_chart(
    history: Batch,
    sample_sizes: ArrayLike,
    arl0: float,
    *,
    pass_fail: ArrayLike = False,
    batch_size: int = 1,
    smoothing: float | None = None,
    measured: DefectModel | None = None,
    seed: int = 0,
    refine: bool = False,
) -> tuple[BssmChart, dict[int, Lesson]]:
    """As `known_chart`, from an unscreened history; and what each charted column's history showed.

    The limits allow for the error of the fit, which Shang, Tsung and Zou take to be none. Columns
    with too little history are not charted. `measured`, a model from `fit_from_characteristics`,
    says how the stages are linked; without it, that too is learned from the counts. With `refine`,
    rates from a short history go on learning from the samples that raise no alarm.

    >>> history = Batch.of(np.random.default_rng(0).binomial(50, 0.1, 200))
    >>> chart, lessons = learn_chart(history, sample_sizes=50, arl0=100)
    >>> lessons[0].parts, len(chart.update(chart.start(), Batch.of([4, 6, 21])))
    (10000, 1)
    """
    width = history.values.shape[-1]
    singles = np.broadcast_to(pass_fail, width).astype(np.int64)
    nominal = sizes_for(sample_sizes, width)
    check_counts(history.values, np.where(singles, 1, nominal))
    ring = _line_up(history, singles, nominal)
    columns = np.flatnonzero((ring.sizes > 0).sum(axis=0) >= FEWEST_SAMPLES)
    if len(columns) == 0:
        needed = FEWEST_SAMPLES * (nominal[0] if singles[0] else 1)
        found = np.isfinite(history.values[:, 0]).sum()
        raise CannotFit(f"at least {needed} results are needed to learn from, not {found}", 0)

    rows = np.flatnonzero(ring.sizes[:, columns].any(axis=1))
    kept = np.ix_(rows, columns)
    defects, sizes, starts = ring.defects[kept], ring.sizes[kept], ring.starts[kept]
    screening = screen_counts(defects, sizes)
    defects[screening.removed] = sizes[screening.removed] = 0
    model = fit_samples(defects, sizes, nominal[columns])
    if measured is not None:
        model = _linked(model, measured, columns, singles[columns])
    design = _design(model, singles[columns], arl0, batch_size, smoothing)
    samples = sizes.sum(axis=0) / model.sizes
    drift = _drift(design, defects, sizes, samples)
    limits = calibrate(model, design, samples, arl0, seed)
    settings = batch_size, design.smoothing, limits, drift, samples, refine
    chart = BssmChart(model, width, columns, singles[columns], *settings)

    binomial = design.fractions * (1 - design.fractions)
    dispersion = 1 + (model.sizes - 1) * np.diag(design.between) / binomial
    lessons = {}
    for i, column in enumerate(columns.tolist()):
        upstream = np.flatnonzero(model.signatures[model.stages[:i], i].any(axis=1))
        upstream = upstream[model.stages[upstream] < model.stages[i]]
        lessons[column] = Lesson(
            parts=int(sizes[:, i].sum()),
            defects=int(defects[:, i].sum()),
            dispersion=float(dispersion[i]),
            follows=int(columns[upstream[-1]]) if len(upstream) else None,
            left_out=tuple(starts[screening.removed[:, i], i].tolist()),
            unstable=bool(screening.unstable[i]),
            drift=float(drift[i]),
        )
    return chart, lessons


def parts_per_sample(fraction_defective: float, arl0: float) -> int:
    """A sample size for single results: small, so that decisions come soon.

    It grows only where defects are rare and false alarms must be rarer still.
    """
    wanted = min(arl0 / 100, 1 / max(fraction_defective, _RAREST))
    return int(np.clip(wanted, min(10, max(arl0 / 20, 2)), 50))


def _design(
    model: DefectModel, pass_fail: Ints, arl0: float, batch_size: int, smoothing: float | None
) -> Design:
    if not 1 <= batch_size <= MAX_BATCH_SIZE:
        raise ValueError(f"batch_size must be from 1 to {MAX_BATCH_SIZE}, not {batch_size}")
    if not 1 < arl0 < math.inf:
        raise ValueError(f"arl0 must be above 1, not {arl0:g}")
    fractions = model.moments().fractions
    rare = np.minimum(fractions, 1 - fractions) < _RAREST / 2
    if rare.any():
        raise CannotFit("the model must allow both good and defective parts", int(rare.argmax()))
    if smoothing is None:
        # A memory that is long beside ARL0 would make each false alarm last.
        products = np.where(pass_fail, model.sizes, 1).min()
        smoothing = float(np.clip(20 * products / arl0, 0.05, 0.2))
    if not 0 < smoothing <= 1:
        raise ValueError(f"smoothing must be above 0 and at most 1, not {smoothing:g}")
    return lay_out(model, pass_fail, batch_size, smoothing)


def _linked(
    counted: DefectModel, measured: DefectModel, columns: Ints, pass_fail: Ints
) -> DefectModel:
    """The links of `measured`, with the counts' own rates and any variation it does not explain."""
    # A characteristic of single parts varies within a sample, and not between samples.
    between = np.outer(1 - pass_fail, 1 - pass_fail)
    covariance = measured.covariance[np.ix_(columns, columns)] * between
    covariance += np.diag(np.maximum(np.diag(counted.covariance - covariance), 0))
    signatures, stages = measured.signatures[:, columns], measured.stages[columns]
    model = DefectModel(counted.logits, covariance, signatures, stages, counted.sizes)
    return model.with_fractions(counted.moments().fractions)


def _line_up(history: Batch, pass_fail: Ints, sizes: Ints) -> Ring:
    """The history's samples, gathered as the live chart will gather them."""
    counts = gather(history, pass_fail, sizes, empty_tally(len(sizes)))
    ring = Ring.empty(max(len(counts.rows), 1), len(sizes))
    for index in range(len(counts.rows)):
        file_counts(counts, index, ring, _LONGEST_LAG)
    return ring


def _drift(design: Design, defects: Floats, sizes: Floats, samples: Floats) -> Floats:
    """By column, the standard deviation of the history's own EWMA, where clearly above 1."""
    ewmas, _ = statistics(design, Memory.empty(*design.directions.shape), defects, sizes)
    variances = np.zeros(len(samples))
    np.maximum.at(variances, design.owners, (ewmas**2).mean(axis=0))
    clear = variances > 1 + 2.5 * np.sqrt(2 / (samples * design.smoothing))
    return np.where(clear, np.sqrt(variances), 1.0)
