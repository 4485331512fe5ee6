"""Finds the smallest set of fault signatures that explains the recent scores.

Terms are moved, added or dropped while that gains more than a penalty on the χ² scale.
"""

import numpy as np

from charts.chart import Ints
from charts.compiled import inner
from charts.multistage.diagnosis.history import DEPTH, Window
from charts.multistage.diagnosis.least_squares import (
    ACTIVE,
    AGE,
    KIND,
    MAX_TERMS,
    ONSET,
    SOURCE,
    Candidates,
    Fit,
    add_effect,
    count_terms,
    place,
    refit,
    solve,
)
from charts.multistage.diagnosis.onset import (
    best_age,
    median_age,
    profile,
    share_beyond_one_product,
    shared_age,
)
from charts.multistage.model.tables import GAUGE, PROCESS

_SHARED_ONSET = 14.0  # to add a term that begins with one already there
_ORDINARY_PENALTY = (
    25.0  # where a line needs a higher `Candidates.penalty`, _SHARED_ONSET rises with it
)
_SEGMENT = 18.0  # to add a further term to a measurement that is already named
_KEEP = 8.0  # lower than either, so that the named set is steady
_FADED = 10.0  # a term that never got well above _SEGMENT is let go this far below its peak
_WORTH_ADDING, _WORTH_KEEPING = 0.5, 0.35  # matched scores: the CUSUM ignores smaller shifts too
_BEYOND_ONE_PRODUCT = 8.0  # what a new term must gain without its most extreme product
_GAUGE_COST = 2.0  # process shifts are the likelier
_NEW_STAGE_COST = 3.0
_SWITCH_COST = 2.0  # to move the blame to another measurement
_SOLID = 0.45  # the least that two signatures of one fault leave of the larger
_SAME_ONSET = 3  # readings
_TERMS_PER_SOURCE = 4
_ROUNDS = 4
_CROWD = 10  # with more terms than this, only the young ones are moved
_PASSED_OVER, _SEARCHED, _NAMED = range(3)


@inner
def stepwise(
    window: Window, candidates: Candidates, fit: Fit, explained: float, suspect: int
) -> None:
    """Move, drop and add terms of `fit`, which has `explained` so much χ², until none gains.

    If a chart signals at measurement `suspect`, something near it is named; -1 if none does.
    """
    terms = fit.terms
    for _ in range(_ROUNDS):
        changed, crowded = False, count_terms(terms) > _CROWD
        for slot in range(MAX_TERMS):
            if terms[slot, ACTIVE] and crowded and terms[slot, AGE] > DEPTH // 8:
                fit.margins[slot, 0, PROCESS] = fit.margins[slot, 0, GAUGE] = 0
            elif terms[slot, ACTIVE]:
                changed |= _move(window, candidates, fit, slot, explained)
                explained = refit(window, candidates, fit)
        while _drop(candidates, fit):
            changed, explained = True, refit(window, candidates, fit)
        for _ in range(_CROWD):
            if not _add(window, candidates, fit, explained, -1):
                solve(fit)
                break
            changed, explained = True, refit(window, candidates, fit)
        if not changed:
            break
    if (
        suspect >= 0
        and not count_terms(terms)
        and _add(window, candidates, fit, explained, suspect)
    ):
        _move(window, candidates, fit, 0, refit(window, candidates, fit))
        refit(window, candidates, fit)


@inner
def _cost(candidates: Candidates, terms: Ints, source: int, kind: int) -> float:
    """What speaks against signature `kind` of `source` beside the active `terms`; inf if barred."""
    cost, siblings = _NEW_STAGE_COST, 0
    for slot in range(len(terms)):
        if (
            terms[slot, ACTIVE]
            and candidates.stage_of[terms[slot, SOURCE]] == candidates.stage_of[source]
        ):
            cost = 0.0
            if terms[slot, SOURCE] == source:
                mixes = candidates.exact[source] and terms[slot, KIND] != kind
                siblings += _TERMS_PER_SOURCE if mixes else 1
    if not candidates.usable[source, kind] or siblings >= _TERMS_PER_SOURCE:
        return np.inf
    return cost + (_GAUGE_COST if kind == GAUGE else 0.0)


@inner
def _cancels_out(fit: Fit, slot: int) -> bool:
    """Whether the term mostly cancels the other signature of its own measurement.

    Such a pair says that the next measurements moved far more than this one, so they are to blame.
    """
    terms, total, largest, mixed = fit.terms, 0.0, 0.0, False
    for other in range(len(terms)):
        together = abs(terms[other, AGE] - terms[slot, AGE]) <= _SAME_ONSET
        if terms[other, ACTIVE] and terms[other, SOURCE] == terms[slot, SOURCE] and together:
            total, largest = total + fit.size[other], max(largest, abs(fit.size[other]))
            mixed = mixed or terms[other, KIND] != terms[slot, KIND]
    return mixed and abs(total) < _SOLID * largest


@inner
def _move(window: Window, candidates: Candidates, fit: Fit, slot: int, explained: float) -> bool:
    """Try other onsets, signatures and measurements for the term in `slot`.

    `explained` is the fit's χ² with the term as it is. True if more than the onset moved.
    """
    terms, spare = fit.terms, len(fit.terms) - 1
    source, kind, age = terms[slot, SOURCE], terms[slot, KIND], terms[slot, AGE]
    size, median = fit.size[slot], age
    worth = size**2 * fit.gram[slot, slot]
    add_effect(candidates, fit, slot, fit.size[slot], fit.residual)
    terms[slot, ACTIVE] = 0
    present = _cost(candidates, terms, source, kind)
    best, best_source, best_kind, new_age = 1e-6, source, kind, age
    for r in range(candidates.rivals.shape[1]):
        rival = candidates.rivals[source, r]
        fit.margins[slot, r, 0] = fit.margins[slot, r, 1] = np.inf
        if rival < 0 or window.depth[rival] == 0:
            continue
        profile(window, candidates, fit, rival)
        if r == 0 and age < DEPTH - 1:
            median = median_age(fit.profile[:, kind], window.depth[source], size, age, fit.scratch)
        for other in range(2):
            cost = _cost(candidates, terms, rival, other)
            onset, rough = best_age(fit.profile[:, other], window.depth[rival])
            onset = window.depth[rival] - 1 if age == DEPTH - 1 else onset
            same = rival == source and other == kind
            if cost == np.inf or (same and onset == age) or (r > 0 and rough < 0.2 * worth):
                continue
            place(window, candidates, fit, spare, rival, other, onset)
            terms[spare, ACTIVE] = 1
            loss = explained - solve(fit)
            loss = np.inf if _cancels_out(fit, spare) else loss
            terms[spare, ACTIVE] = 0
            fit.margins[slot, r, other] = np.inf if same else loss
            gain = -loss if same else present - cost - loss - (_SWITCH_COST if r > 0 else 0.0)
            if gain > best:
                best, best_source, best_kind, new_age = gain, rival, other, onset
    # The others may have been placed while this slot was off, so it is placed afresh.
    place(window, candidates, fit, slot, best_source, best_kind, new_age)
    moved = best_source != source or best_kind != kind
    terms[slot, ACTIVE], terms[slot, ONSET] = 1, new_age if moved else median
    return bool(moved)


@inner
def _mark_searched(candidates: Candidates, terms: Ints, suspect: int, marks: Ints) -> None:
    """Fill in `marks`, by measurement: near `suspect` if any, else near `terms` and high sums."""
    for source in range(len(marks)):
        marks[source] = _SEARCHED if suspect < 0 and candidates.elevated[source] else _PASSED_OVER
    for slot in range(len(terms)):
        centre = suspect if suspect >= 0 else terms[slot, SOURCE] if terms[slot, ACTIVE] else -1
        for r in range(candidates.rivals.shape[1] if centre >= 0 else 0):
            rival = candidates.rivals[centre, r]
            if rival >= 0:
                marks[rival] = max(marks[rival], _SEARCHED if r or suspect >= 0 else _NAMED)


@inner
def _add(window: Window, candidates: Candidates, fit: Fit, explained: float, suspect: int) -> bool:
    """Add the best term that gains its penalty over `explained`. Near `suspect`, none applies."""
    terms, spare, free = fit.terms, len(fit.terms) - 1, 0
    while free < MAX_TERMS and terms[free, ACTIVE]:
        free += 1
    best, best_source, best_kind, new_age = 0.0, -1, 0, 0
    shared_penalty = _SHARED_ONSET * max(candidates.penalty / _ORDINARY_PENALTY, 1.0)
    suspected, marks = suspect >= 0, fit.marks
    _mark_searched(candidates, terms, suspect, marks)
    for source in range(len(window.depth) if free < MAX_TERMS else 0):
        named = marks[source] == _NAMED
        if window.depth[source] < 2 or marks[source] == _PASSED_OVER:
            continue
        profile(window, candidates, fit, source)
        for trial in range(4):
            kind, shared = trial % 2, trial >= 2
            sums = fit.profile[:, kind]
            if shared:
                (age, rough), penalty = shared_age(window, terms, source, sums), shared_penalty
            else:
                age, rough = best_age(sums, window.depth[source])
                penalty = 0.0 if suspected else _SEGMENT if named else candidates.penalty
            cost = _cost(candidates, terms, source, kind) if rough > 0.35 * penalty else np.inf
            if cost == np.inf:
                continue
            place(window, candidates, fit, spare, source, kind, age)
            terms[spare, ACTIVE] = 1
            gain = solve(fit) - explained
            gain = 0.0 if _cancels_out(fit, spare) else gain
            terms[spare, ACTIVE] = 0
            least = (_WORTH_ADDING + candidates.slack[source]) * candidates.unit[source, kind]
            if not suspected and abs(fit.size[spare]) < least:
                continue
            needed = _BEYOND_ONE_PRODUCT / 2 if suspected else _BEYOND_ONE_PRODUCT
            merit = gain - penalty + _GAUGE_COST + _NEW_STAGE_COST - cost
            if (
                gain > penalty
                and merit > best
                and gain * share_beyond_one_product(sums, age) > needed
            ):
                best, best_source, best_kind, new_age = merit, source, kind, age
    if best_source >= 0:
        place(window, candidates, fit, free, best_source, best_kind, new_age)
        terms[free, ACTIVE] = 1
    return best_source >= 0


@inner
def _drop(candidates: Candidates, fit: Fit) -> bool:
    """Drop the most needless term, if any is. A pair may come to cancel out as readings come in."""
    weakest, least = -1, np.inf
    for slot in range(MAX_TERMS):
        if fit.terms[slot, ACTIVE]:
            variance = fit.covariance[slot, slot]
            loss = fit.size[slot] ** 2 / variance if variance > 0 else 0.0
            source, kind = fit.terms[slot, SOURCE], fit.terms[slot, KIND]
            keep = min(max(candidates.peak[source] - _FADED, _KEEP), _SEGMENT - 2)
            worth = _WORTH_KEEPING * (1 + candidates.slack[source] / _WORTH_ADDING)
            slight = abs(fit.size[slot]) < worth * candidates.unit[source, kind]
            if loss < least and (loss < keep or slight or _cancels_out(fit, slot)):
                weakest, least = slot, loss
    if weakest >= 0:
        fit.terms[weakest, ACTIVE] = 0
    return weakest >= 0
