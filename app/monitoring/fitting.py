"""Makes a baseline: screens the history, then fits and calibrates each monitor."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from app.monitoring.arrivals import Arrivals
from app.monitoring.baseline import Baseline, Monitor
from app.monitoring.definition import MAX_LEARN_FROM, LineDefinition
from app.monitoring.learning import short_stages, stages_read
from app.monitoring.monitors.classical import ClassicalSettings
from app.monitoring.monitors.monitor import Brief, MonitorSettings
from app.monitoring.monitors.multistage import MultistageSettings
from app.monitoring.monitors.series import SeriesSettings
from app.monitoring.report import Report
from app.monitoring.step import as_batch
from app.monitoring.structure.roles import roles_of
from app.monitoring.structure.warm_up import Warming, warm_values
from app.monitoring.subgroups import subgrouped, with_subgroups
from charts import Batch, CannotFit
from charts.baseline.history import MIN_READINGS
from charts.baseline.own_past import learn_series
from charts.chart import Ints
from charts.levels.model import LevelModel
from charts.structure.learning import learn_structure

SEED = 2009
"""Fixed, so that the same history always gives the same limits."""
_STRUCTURE_SHARE = 1 / 3  # of the false alarms, where a line has streams, lots or tools


class CannotLearn(ValueError):
    """No monitor could be set up. The message names the measurement and what it needs."""


def fit_baseline(
    definition: LineDefinition,
    variant: str,
    arrivals: Arrivals | None,
    positions: Sequence[int] | Ints,
    exclude: Collection[str] = (),
    whole: bool = False,
    waiting: Collection[int] = (),
) -> Baseline:
    """Learn from the variant's rows of `arrivals`, leaving out the products in `exclude`.

    Each stage learns from its first `learn_from` readings, or with `whole` from all of them.
    A monitor that cannot be fitted is left out with a warning, as long as another one can.
    The columns that are `waiting` for readings stay out of the line's model.
    """
    history = products = None
    if definition.learns:
        if arrivals is None or not len(arrivals):
            raise CannotLearn("there are no arrivals to learn from")
        history, products = _history(definition, variant, arrivals, positions, exclude, whole)
    report = Report(definition, variant, history, products, sorted(exclude))
    learned = None
    if history is not None and definition.baseline.model is None:
        assert history.times is not None
        arl0 = definition.arl0 / _STRUCTURE_SHARE
        learned = learn_structure(history, history.times, roles_of(definition), arl0)
    structure = learned.structure if learned else None
    is_tracked = bool(structure and structure.tracked)
    passed = replace(learned.history, earlier=None) if learned else None
    history = history and replace(history, earlier=None)
    shares = sum(plan.shares_arl0 for plan in definition.plans)
    arl0 = definition.arl0 * shares / (1 - is_tracked * _STRUCTURE_SHARE)
    monitors, failures = [], []
    for index, plan in enumerate(definition.plans):
        columns = plan.watches(definition.measurements)
        if plan.whole_line and plan.learns():
            columns = [column for column in columns if column not in waiting]
        if waiting and set(columns) <= set(waiting) and plan.learns():
            continue
        seed = SEED if plan.whole_line else SEED + index
        seen = (
            passed if passed and isinstance(plan, MultistageSettings | SeriesSettings) else history
        )
        try:
            monitors.append(_monitor(definition, plan, columns, seen, arl0, seed, report))
        except CannotFit as error:
            blamed = columns if error.column is None else [columns[error.column]]
            names = ", ".join(f'"{definition.measurements[j].name}"' for j in blamed[:5])
            failures.append(f"{_chart_of(plan)} cannot learn {names}: {error}")
    if not monitors and not is_tracked:
        raise CannotLearn("; ".join(failures))
    if learned is not None:
        report.add_structure(learned)
    levels = _levels(definition, passed or history, monitors, report)
    document = report.document(failures, levels)
    if history is not None and not whole and (short := short_stages(definition, history.values)):
        # What no span of the report teaches is learned later, as a new measurement is.
        taught = [
            name for name, j in definition.column_of.items() if definition.stage_of[j] not in short
        ]
        document["spans"] = [
            {"first": document["first"], "last": document["last"], "measurements": taught}
        ]
    return Baseline(definition.layout, tuple(monitors), document, levels, structure)


def _levels(
    definition: LineDefinition, history: Batch | None, monitors: list[Monitor], report: Report
) -> LevelModel | None:
    """Of the measurements that charts of levels watch, unless the line's model is given."""
    watched = sorted({column for each in monitors if each.rebasing for column in each.columns})
    if history is None or definition.baseline.model is not None or not watched:
        return None
    readings = np.full(history.values.shape, np.nan)
    readings[:, watched] = history.values[:, watched]
    return LevelModel.learned(readings, definition.baseline.follow, report.signal_rate())


def _history(
    definition: LineDefinition,
    variant: str,
    arrivals: Arrivals,
    positions: Sequence[int] | Ints,
    exclude: Collection[str],
    whole: bool,
) -> tuple[Batch, list[str | None]]:
    if definition.warm_up is not None:
        arrivals = replace(arrivals, values=warm_values(definition, Warming(), arrivals))
    unwanted, by_variant = set(exclude), definition.variant_field is not None
    wanted = [
        product not in unwanted and (not by_variant or (given or "") == variant)
        for product, given in zip(arrivals.products, arrivals.variants, strict=True)
    ]
    read = stages_read(definition, arrivals.values) & np.array(wanted)[:, None]
    read &= read.cumsum(axis=0) <= (MAX_LEARN_FROM if whole else definition.baseline.learn_from)
    rows = read.any(axis=1).nonzero()[0]
    if not len(rows):
        raise CannotLearn("no arrival is left to learn from")
    chosen = arrivals[rows]
    chosen.values = np.where(read[rows][:, definition.stage_of], chosen.values, np.nan)
    batch = as_batch(definition, chosen, np.asarray(positions)[rows])
    return with_subgroups(definition, batch, chosen, {variant: None}, {}), chosen.products


def _monitor(
    definition: LineDefinition,
    settings: MonitorSettings,
    columns: list[int],
    history: Batch | None,
    arl0: float,
    seed: int,
    report: Report,
) -> Monitor:
    measurements = [definition.measurements[column] for column in columns]
    classical = isinstance(settings, ClassicalSettings)
    if classical and history is not None:
        history = subgrouped(definition, history, columns[0])
    screened = history.select(columns) if history is not None and settings.learns() else None
    if screened is not None and not settings.whole_line and not classical:
        wild = np.zeros(screened.values.shape, dtype=bool)
        for index, measurement in enumerate(measurements):
            read = ~np.isnan(screened.values[:, index])
            if measurement.type == "continuous" and read.sum() >= MIN_READINGS:
                wild[read, index] = learn_series(screened.values[read, index]).wild
        screened = replace(screened, values=np.where(wild, np.nan, screened.values))
        report.add_left_out(columns, wild)
    stages = [definition.stage_of[column] for column in columns]
    follow = definition.baseline.follow
    brief = Brief(measurements, stages, screened, arl0, seed, definition.subgroup, follow)
    built = settings.build(brief)
    report.add_built(columns, _chart_of(settings), built)
    return Monitor(tuple(columns), built.chart)


def _chart_of(settings: MonitorSettings) -> str:
    return str(settings.model_dump(include={"chart"})["chart"])
