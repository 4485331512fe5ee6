"""Least squares on fault signatures.

A *term* is one signature of one measurement, switched on at some age. A fault that changes size,
or is repaired, gets a further term on the same measurement.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats, Ints
from charts.compiled import allocating, inner
from charts.multistage.diagnosis.history import DEPTH, Window

MAX_TERMS = 40
SOURCE, KIND, AGE, ACTIVE, ONSET = range(5)
"""The columns of `Fit.terms`. `AGE` fits best; `ONSET`, the posterior median, is reported."""


class Candidates(NamedTuple):
    """The faults that may be considered."""

    readers: Ints
    rivals: Ints
    stage_of: Ints
    usable: NDArray[np.bool_]
    """By measurement and signature."""
    elevated: NDArray[np.bool_]
    """By measurement: its own sums leave room for a fault, so it is worth searching."""
    weight: Floats
    """By measurement: below 1 where its scores are known to scatter more than usual."""
    slack: Floats
    """By measurement: the mean score that errors of a learned model may account for."""
    peak: Floats
    """By measurement: the strongest evidence that its fault has had."""
    unit: Floats
    """By measurement and signature: the size that moves the matched score by 1."""
    penalty: float
    """To add a term with an onset of its own: about as strict as the charts themselves."""
    exact: NDArray[np.bool_]
    """By measurement: its terms must all have the same signature."""


class Fit(NamedTuple):
    terms: Ints
    columns: Floats
    """By term, reader and age: the mean score per unit of the term."""
    touched: Ints
    """By term and reader: how many of those ages count."""
    gram: Floats
    moment: Floats
    size: Floats
    covariance: Floats
    residual: Floats
    margins: Floats
    """By term, rival and signature: how much worse that explanation would be."""
    profile: Floats
    """Scratch: by age and signature, the running sums of d·r and d²."""
    scratch: Floats
    slots: Ints
    order: Ints
    marks: Ints
    """The last four are scratch too: by age, by slot (two of them) and by measurement."""


@allocating
def empty_fit(candidates: Candidates) -> Fit:
    """A fit with no active term, and room for those of `candidates`."""
    slots = MAX_TERMS + 1
    margins = np.empty((slots, candidates.rivals.shape[1], 2))
    margins.fill(np.inf)
    return Fit(
        np.zeros((slots, 5), np.int64),
        np.empty((slots, candidates.readers.shape[1], DEPTH)),
        np.empty((slots, candidates.readers.shape[1]), np.int64),
        np.empty((slots, slots)),
        np.empty(slots),
        np.empty(slots),
        np.empty((slots, slots)),
        np.empty((len(candidates.usable), DEPTH)),
        margins,
        np.empty((DEPTH, 2, 2)),
        np.empty(DEPTH),
        np.empty(slots, np.int64),
        np.empty(slots, np.int64),
        np.empty(len(candidates.usable), np.int64),
    )


@inner
def place(
    window: Window, candidates: Candidates, fit: Fit, slot: int, source: int, kind: int, age: int
) -> None:
    """Put a term in `slot` of `fit`, and work out its products with the scores and active terms.

    The term is signature `kind` of measurement `source`, on since `age` readings of that
    measurement.
    """
    terms, columns, touched, readers = fit.terms, fit.columns, fit.touched, candidates.readers
    born, position, row, shifts, score = (
        window.born,
        window.position,
        window.row,
        window.shifts,
        window.score,
    )
    terms[slot, SOURCE], terms[slot, KIND], terms[slot, AGE] = source, kind, age
    terms[slot, ONSET] = age
    first_born, first_position = born[source, age], position[source, age]
    if age == DEPTH - 1:  # it began before the window did
        first_born = first_position = 0
    moment = 0.0
    for r in range(readers.shape[1]):
        j, link = readers[source, r, 0], readers[source, r, 1]
        if j < 0:
            break
        weight, depth = candidates.weight[j], window.depth[j]
        touched[slot, r] = depth
        for b in range(depth):
            if born[j, b] < first_born or position[j, b] < first_position:
                touched[slot, r] = b
                break
            columns[slot, r, b] = d = weight * shifts[row[b, j] if len(row) else j, link, kind]
            moment += d * weight * score[j, b]
    fit.moment[slot] = moment
    for other in range(len(terms)):
        if other != slot and not terms[other, ACTIVE]:
            continue
        product, r, q = 0.0, 0, 0
        while r < readers.shape[1] and q < readers.shape[1]:
            j, k = readers[source, r, 0], readers[terms[other, SOURCE], q, 0]
            if j < 0 or k < 0:
                break
            if j == k:
                for b in range(min(touched[slot, r], touched[other, q])):
                    product += columns[slot, r, b] * columns[other, q, b]
            r, q = r + (j <= k), q + (k <= j)
        fit.gram[slot, other] = fit.gram[other, slot] = product


@inner
def solve(fit: Fit) -> float:
    """Fit the active terms and return the χ² they explain. A redundant term gets size 0.

    The normal equations are inverted in place by sweeping, which also gives the sizes' covariance.
    """
    inverse, size, gram = fit.covariance, fit.size, fit.gram
    slots, count = fit.slots, 0
    for slot in range(len(size)):
        if fit.terms[slot, ACTIVE]:
            slots[count], count = slot, count + 1
    slots = slots[:count]
    for a in slots:
        for b in slots:
            inverse[a, b] = gram[a, b]
    for p in slots:
        scale = 1 / inverse[p, p] if inverse[p, p] > 1e-7 * gram[p, p] else 0.0
        inverse[p, p] = 1.0
        for b in slots:
            inverse[p, b] *= scale
        for a in slots:
            if a != p:
                factor, inverse[a, p] = inverse[a, p], 0.0
                for b in slots:
                    inverse[a, b] -= factor * inverse[p, b]
    explained = 0.0
    for a in slots:
        size[a] = 0.0
        for b in slots:
            size[a] += inverse[a, b] * fit.moment[b]
        explained += size[a] * fit.moment[a]
    return explained


@inner
def add_effect(candidates: Candidates, fit: Fit, slot: int, size: float, scores: Floats) -> None:
    """Add `size` units of the term in `slot` to `scores`, which are by measurement and age."""
    readers, columns = candidates.readers[fit.terms[slot, SOURCE]], fit.columns[slot]
    for r in range(len(readers)):
        if readers[r, 0] >= 0:
            own = scores[readers[r, 0]]
            for b in range(fit.touched[slot, r]):
                own[b] += size * columns[r, b]


@inner
def refit(window: Window, candidates: Candidates, fit: Fit) -> float:
    """`solve`, and bring the residuals of the `window`'s scores up to date."""
    explained, residual, score = solve(fit), fit.residual, window.score
    for j in range(len(residual)):
        weight = candidates.weight[j]
        for b in range(DEPTH):
            residual[j, b] = weight * score[j, b]
    for slot in range(len(fit.terms)):
        if fit.terms[slot, ACTIVE]:
            add_effect(candidates, fit, slot, -fit.size[slot], residual)
    return explained


@inner
def restore(window: Window, candidates: Candidates, fit: Fit, stored: Ints) -> float:
    """Fit the terms that `keep_terms` put in `stored`, where their measurements still report."""
    for slot in range(len(stored)):
        source, kind, onset = stored[slot, 0], stored[slot, 1], stored[slot, 2]
        if source < 0:
            break
        age = -1
        while age + 1 < window.depth[source] and window.position[source, age + 1] >= onset:
            age += 1
        if candidates.usable[source, kind] and age >= 0:
            place(window, candidates, fit, slot, source, kind, age)
            fit.terms[slot, ACTIVE] = 1
    return refit(window, candidates, fit)


@inner
def count_terms(terms: Ints) -> int:
    """How many of `Fit.terms` are active."""
    count = 0
    for slot in range(len(terms)):
        count += terms[slot, ACTIVE]
    return count


@inner
def oldest_first(terms: Ints, source: int, slots: Ints) -> int:
    """Put the active slots of a source, or of all if that is -1, in `slots`; say how many."""
    count = 0
    for slot in range(len(terms)):
        if terms[slot, ACTIVE] and (source < 0 or terms[slot, SOURCE] == source):
            at = count
            while at and terms[slots[at - 1], AGE] < terms[slot, AGE]:
                slots[at], at = slots[at - 1], at - 1
            slots[at], count = slot, count + 1
    return count


@inner
def keep_terms(window: Window, fit: Fit, stored: Ints) -> None:
    """Source, signature and onset of each term, oldest first, and then rows of -1.

    Unlike ages, positions stay true.
    """
    count = 0
    for slot in range(MAX_TERMS):
        stored[slot, 0] = stored[slot, 1] = stored[slot, 2] = -1
        if fit.terms[slot, ACTIVE]:
            source = fit.terms[slot, SOURCE]
            onset, at = window.position[source, fit.terms[slot, AGE]], count
            while at and stored[at - 1, 2] > onset:
                for field in range(3):
                    stored[at, field] = stored[at - 1, field]
                at -= 1
            stored[at, 0], stored[at, 1], stored[at, 2] = source, fit.terms[slot, KIND], onset
            count += 1
