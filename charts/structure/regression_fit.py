"""Learns what a reading owes to its set-point, and to upstream ones that charts do not see."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from charts.chart import Batch, Floats, Ints
from charts.structure.delay import Conveyor, learn_delay, paired
from charts.structure.roles import NO_LABEL, Roles, StageRoles
from charts.structure.streams import label_keys
from charts.structure.upstream import Regression, SetPoint, Term, known_readings

MIN_READINGS = 20

_MAX_PARENTS = 6
_NEAR = 100  # products: within so many, the multistage chart pairs readings by itself
_SAMPLED = 3  # a gauge that reads fewer than one product in so many is sampled
_SUMMED = 25.0  # readings over which a chart adds up an error that lasts
_USUAL = 2.0  # standard deviations
_SMOOTHINGS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05, 0.02)


def learn_delays(history: Batch, times: Ints, roles: Roles) -> list[int | None]:
    """By stage, microseconds from the stage before; None where they could not be learned."""
    delays: list[int | None] = []
    for index, stage in enumerate(roles.stages):
        if stage.delay is not None:
            delays.append(round(stage.delay * 1e6))
            continue
        before = history.values[:, roles.stages[index - 1].columns]
        delays.append(learn_delay(before, history.values[:, stage.columns], times))
    return delays


def is_remote(history: Batch, upstream: StageRoles, stage: StageRoles) -> bool:
    """Whether the stage reads a sample, long after `upstream` does, or on another product."""
    sent, read = (~np.isnan(history.values[:, s.columns]).all(axis=1) for s in (upstream, stage))
    if read.sum() < MIN_READINGS or sent.sum() < MIN_READINGS:
        return False
    rate, own_rate = (1 / np.diff(history.positions[rows]).mean() for rows in (sent, read))
    if rate > _SAMPLED * own_rate:
        return True
    if history.earlier is None:
        return False
    continued = read & ~sent & ~np.isnan(history.earlier[:, upstream.columns]).all(axis=1)
    if continued.sum() < read.sum() / 3:
        return False
    at = dict(zip(history.products[sent].tolist(), history.positions[sent].tolist(), strict=True))
    then = np.array([at.get(product, -np.inf) for product in history.products[continued].tolist()])
    return bool(np.mean(np.abs(history.positions[continued] - then) * rate > _NEAR) > 0.3)


def learn_regressions(
    history: Batch, times: Ints, roles: Roles, delays: list[int | None]
) -> tuple[tuple[Regression, ...], tuple[Conveyor, ...]]:
    """A tracked measurement is cleared of all upstream terms, and any other of the hidden ones.

    What it owes to a parent that has itself been cleared of hidden terms goes too, so that the
    two still stand to each other as they did.
    """
    known, travel = known_readings(history), np.cumsum([delay or 0 for delay in delays]).tolist()
    stage_of = {c: index for index, stage in enumerate(roles.stages) for c in stage.columns}
    hidden = {c for s in roles.stages if s.is_tracked for c in s.columns}
    hidden |= roles.unwatched | roles.setpoints.keys()
    taken_off: dict[int, dict[int, float]] = {}
    regressions, longest = [], dict[int, int]()
    for index, stage in enumerate(roles.stages):
        lags = {c: travel[index] - travel[at] for c, at in stage_of.items() if at <= index}
        sources = {c: _source(history, known, times, c, lag) for c, lag in lags.items()}
        remote = [is_remote(history, each, stage) for each in roles.stages[:index]] + [False]
        for column in (c for c in stage.columns if c not in roles.unwatched):
            readings, setpoint = history.values[:, column], None
            if column in roles.setpoints:
                setpoint = _learn_setpoint(history, readings, roles.setpoints[column])
            if setpoint is not None:
                readings = readings - setpoint.effect(_fresh(setpoint), history, readings)
            rows = np.flatnonzero(~np.isnan(readings))
            if len(rows) < MIN_READINGS:
                continue
            before = column if not stage.parallel else stage.columns[0]
            candidates = [c for c in lags if c < before or c in roles.unwatched]
            table = np.column_stack([*(sources[c] for c in candidates), readings])[rows]
            chosen, weights, sd = _regress(table, _groups(history, stage)[rows], stage)
            owed: dict[int, float] = {}
            for parent, weight in zip((candidates[at] for at in chosen), weights, strict=True):
                whole = (
                    column in hidden or parent in hidden or lags[parent] or remote[stage_of[parent]]
                )
                for source, share in (
                    {parent: 1.0} if whole else taken_off.get(parent, {})
                ).items():
                    owed[source] = owed.get(source, 0.0) + weight * share
            terms = tuple(_term(c, w, sources[c][rows], lags[c], sd) for c, w in owed.items())
            taken_off[column] = owed
            longest |= {t.column: max(t.delay, longest.get(t.column, 0)) for t in terms if t.delay}
            if terms or setpoint:
                regression = Regression(column, 0.0, terms, setpoint)
                left, widths = regression.left(readings[rows], [sources[c][rows] for c in owed])
                centre = float(np.median(left[widths == widths.min()]))
                regressions.append(replace(regression, centre=centre))
    conveyors = (Conveyor.of(c, history.values[:, c], times, lag) for c, lag in longest.items())
    return tuple(regressions), tuple(conveyors)


def _source(history: Batch, known: Floats, times: Ints, column: int, delay: int) -> Floats:
    if not delay:
        return known[:, column]
    by_time = paired(history.values[:, column], times, delay)
    if history.earlier is None:
        return by_time
    return np.where(np.isnan(history.earlier[:, column]), by_time, history.earlier[:, column])


def _term(column: int, weight: float, source: Floats, delay: int, sd: float) -> Term:
    read = source[~np.isnan(source)]
    if len(read) < 3:
        return Term(column, 0.0, 0.0, delay, 0.0)
    # A missing term that wanders is no mere noise: a chart would take its sums for a shift.
    memory = _lag_one(read - read.mean())
    persistence = min((1 + memory) / (1 - memory), _SUMMED) if memory > 0.2 else 1.0
    doubt = persistence * float(weight * read.std() / sd) ** 2
    # Nor is the weight's error, while a fault upstream holds the source far from its centre.
    error = _SUMMED / max(len(read) * float(read.var()), 1e-90)
    usual = _USUAL * float(read.std())
    return Term(column, float(weight), float(read.mean()), delay, doubt, usual, error)


def _lag_one(values: Floats) -> float:
    return float(np.clip(values[1:] @ values[:-1] / (values @ values + 1e-300), 0, 0.999))


def _groups(history: Batch, stage: StageRoles) -> Ints:
    keys = np.column_stack(
        [label_keys(history, at) for at in (stage.stream, stage.lot, stage.tool)]
    )
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _regress(
    table: Floats, groups: Ints, stage: StageRoles
) -> tuple[list[int], list[float], float]:
    """The last column on a few others, within groups: those, their weights, and the sd left.

    They are chosen on changes from one reading to the next, since levels that wander or wear
    agree by chance. The weights come from levels, less what their errors owe to the last error.
    """
    order = np.argsort(groups, kind="stable")
    table, groups = table[order], groups[order]
    chosen = _choose(np.diff(table, axis=0)[groups[1:] == groups[:-1]])
    table = table[:, [*chosen, -1]]
    complete = ~np.isnan(table).any(axis=1)
    table, groups = table[complete], groups[complete]
    same = groups[1:] == groups[:-1]
    if not chosen or same.sum() < MIN_READINGS // 2:
        return [], [], 1.0
    wears = stage.tool != NO_LABEL
    weights, _ = _least_squares(np.diff(table, axis=0)[same])
    levels = _within(table, groups, wears)
    memory = _lag_one(levels[:, -1] - levels[:, :-1] @ weights)
    filtered = (table[1:] - memory * table[:-1])[same]
    weights, sd = _least_squares(_within(filtered, groups[1:][same], wears))
    return chosen, weights.tolist(), max(sd, 1e-3 * float(table[:, -1].std()), 1e-300)


def _least_squares(table: Floats) -> tuple[Floats, float]:
    """Refitted without the rows that are far out."""
    keep = np.ones(len(table), dtype=bool)
    scale = np.sqrt((table[:, :-1] ** 2).sum(axis=0)) + 1e-300
    for _ in range(3):
        weights = np.linalg.lstsq(table[keep, :-1] / scale, table[keep, -1], rcond=1e-8)[0] / scale
        errors = np.abs(table[:, -1] - table[:, :-1] @ weights)
        keep = errors <= 3 * np.quantile(errors, 0.85)
    return weights, float(np.sqrt(np.mean(errors[keep] ** 2)))


def _within(table: Floats, groups: Ints, wears: bool) -> Floats:
    """Less each group's mean, and if it `wears` its trend. Rows are sorted by group."""
    starts = np.flatnonzero(np.r_[True, groups[1:] != groups[:-1]])
    sizes = np.diff(np.r_[starts, len(groups)])

    def means(values: Floats) -> Floats:
        return np.repeat(np.add.reduceat(values, starts) / sizes[:, None], sizes, axis=0)

    table = table - means(table)
    if wears:
        age = np.arange(len(table), dtype=float)[:, None]
        age -= means(age)
        table -= age * means(age * table) / np.maximum(means(age**2), 1e-300)
    return table


def _choose(changes: Floats) -> list[int]:
    """Forward selection by a BIC that also pays for the number of candidates."""
    read: NDArray[np.bool_] = ~np.isnan(changes)
    together = read.sum(axis=0)
    if len(changes) < MIN_READINGS - 1:
        return []
    left = np.nan_to_num(changes)
    reach = 2 * np.quantile(np.abs(left), 0.98, axis=0)
    left = np.where(reach > 0, np.clip(left, -reach, reach), left)
    usable = together >= max(MIN_READINGS - 1, len(changes) // 4)
    before, chosen = (left**2).sum(axis=0), list[int]()
    # Changes of white noise are correlated, which makes chance gains half as large again.
    penalty = 1.5 * (np.log(len(changes)) + 2 * np.log(changes.shape[1]))
    while len(chosen) < min(_MAX_PARENTS, len(changes) // 15):
        spread = (left**2).sum(axis=0)
        shared = (left[:, -1] @ left) ** 2 / np.maximum(spread * (left[:, -1] ** 2 @ read), 1e-300)
        gains = -together * np.log1p(-np.minimum(shared, 1 - 1e-12))
        gains[~usable | (spread <= 1e-9 * before)] = gains[-1] = 0
        best = int(gains.argmax())
        if gains[best] <= penalty or spread[-1] <= 1e-9 * before[-1]:
            break
        chosen.append(best)
        left = (left - np.outer(left[:, best], left[:, best] @ left / spread[best])) * read
    return chosen


def _fresh(setpoint: SetPoint) -> dict[str, Floats]:
    return replace(setpoint, last=np.nan).start()


def _learn_setpoint(history: Batch, readings: Floats, column: int) -> SetPoint | None:
    """A reading equals its set-point at once, unless the history clearly shows a lag or a gain."""
    given = known_readings(history)[:, column]
    sent = given[~np.isnan(given)]
    if not len(sent):
        return None
    is_sparse = len(sent) < np.count_nonzero(~np.isnan(readings)) / 2
    plain = SetPoint(
        column, float(np.median(sent)), 1.0, 1.0, float(sent[-1]) if is_sparse else np.nan
    )
    best, least = plain, np.inf
    for smoothing in _SMOOTHINGS if np.ptp(sent) else ():
        trial = replace(plain, smoothing=smoothing)
        effect = trial.effect(_fresh(trial), history, readings)
        rows = ~np.isnan(readings + effect)
        if rows.sum() < MIN_READINGS:
            break
        x, y = effect[rows] - effect[rows].mean(), readings[rows] - readings[rows].mean()
        for gain in (1.0, float(x @ y / (x @ x + 1e-300))):
            errors = y - gain * x
            memory = _lag_one(errors)
            errors = errors[1:] - memory * errors[:-1]
            cost = len(y) * np.log(errors @ errors + 1e-300) + 12 * ((gain != 1) + (smoothing != 1))
            if cost < least:
                best, least = replace(trial, gain=gain), cost
    return best
