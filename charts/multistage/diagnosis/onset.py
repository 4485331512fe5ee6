"""How the evidence for one term depends on its onset.

`sums` holds, by age, the running sums of signature × residual and of signature².
"""

import numpy as np

from charts.chart import Floats, Ints
from charts.compiled import inner
from charts.multistage.diagnosis.history import DEPTH, Window
from charts.multistage.diagnosis.least_squares import ACTIVE, AGE, SOURCE, Candidates, Fit
from charts.multistage.model.tables import GAUGE, PROCESS
from charts.multistage.simd import load, splat, store, vector


@inner
def profile(window: Window, candidates: Candidates, fit: Fit, source: int) -> None:
    """Fill `fit.profile` with the sums of both signatures of measurement `source`."""
    sums, residual, depth = fit.profile, fit.residual, window.depth[source]
    born, position, row, shifts = window.born, window.position, window.row, window.shifts
    total = splat(0.0)
    for age in range(depth):
        store(sums, age, total)
    for r in range(candidates.readers.shape[1]):
        j, link = candidates.readers[source, r, 0], candidates.readers[source, r, 1]
        if j < 0 or link >= window.span[j]:
            continue
        age, weight = 0, candidates.weight[j]
        process, gauge = weight * shifts[j, link, PROCESS], weight * shifts[j, link, GAUGE]
        if window.aligned:
            signature = vector(process, process, gauge, gauge)
            for b in range(depth):
                products = signature * vector(residual[j, b], process, residual[j, b], gauge)
                store(sums, b, load(sums, b) + products)
            continue
        for b in range(window.depth[j]):
            while age < depth and (
                born[j, b] < born[source, np.uint64(age)]
                or position[j, b] < position[source, np.uint64(age)]
            ):
                age += 1
            if age == depth:
                break
            if len(row):
                process = weight * shifts[row[b, j], link, PROCESS]
                gauge = weight * shifts[row[b, j], link, GAUGE]
            left = residual[j, b]
            products = vector(process, process, gauge, gauge) * vector(left, process, left, gauge)
            store(sums, age, load(sums, age) + products)
    for age in range(depth):
        total = total + load(sums, age)
        store(sums, age, total)


@inner
def best_age(sums: Floats, depth: int) -> tuple[int, float]:
    """The likeliest onset among `depth` ages, at least two readings back, and roughly its gain."""
    best, most = depth - 1, 0.0
    for age in range(1, depth):
        gain = sums[age, 0] ** 2 / sums[age, 1]
        if gain > most:
            best, most = age, gain
    return best, most


@inner
def median_age(sums: Floats, depth: int, size: float, likeliest: int, mass: Floats) -> int:
    """The posterior median among `depth` ages, for a shift of `size` and a flat prior.

    `likeliest` is the best age, which keeps the exponentials in range. `mass` is scratch.
    """
    top = size * sums[likeliest, 0] - size**2 * sums[likeliest, 1] / 2
    total = 0.0
    for age in range(depth):
        total += np.exp(min(size * sums[age, 0] - size**2 * sums[age, 1] / 2 - top, 50.0))
        mass[age] = total
    age = 0
    while mass[age] < total / 2:
        age += 1
    return age


@inner
def share_beyond_one_product(sums: Floats, age: int) -> float:
    """The least share of the χ² of an onset at `age` that is left when any one product is taken
    out.
    """
    total, information = sums[age, 0], sums[age, 1]
    least = 1.0
    for left_out in range(age + 1):
        rest = total - sums[left_out, 0] + (sums[left_out - 1, 0] if left_out else 0.0)
        weight = information - sums[left_out, 1] + (sums[left_out - 1, 1] if left_out else 0.0)
        if rest * total <= 0 or weight <= 0:
            return 0.0
        least = min(least, (rest / total) ** 2 * information / weight)
    return least


@inner
def shared_age(window: Window, terms: Ints, source: int, sums: Floats) -> tuple[int, float]:
    """The best onset for `source` among those of the active `terms`, and its rough gain.

    Onsets are matched by product and by time.
    """
    best, most = 0, 0.0
    for slot in range(len(terms)):
        other, onset = terms[slot, SOURCE], terms[slot, AGE]
        if not terms[slot, ACTIVE] or onset >= DEPTH // 2:
            continue
        for clock in (window.born, window.position):
            age = 0
            while age + 1 < window.depth[source] and clock[source, age + 1] >= clock[other, onset]:
                age += 1
            if age > 0 and sums[age, 0] ** 2 > most * sums[age, 1]:
                best, most = age, sums[age, 0] ** 2 / sums[age, 1]
    return best, most
