"""Scales held-out innovations, so that single values and long sums behave as the charts assume."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from charts.baseline.history import COPY, MIN_READINGS, Whitened
from charts.baseline.tails import learn_tails
from charts.chart import Floats, Ints
from charts.multistage.detection.calibration import Draw
from charts.multistage.model.line_model import CLIP_LIMIT, TAIL_SCORES

BLOCK = 25


@dataclass(frozen=True)
class Scales:
    """The like-named parts of a `LineModel`, and what they were read from."""

    sd: Floats
    centre: Floats
    trust: Floats
    tails: Floats
    volatility: Floats
    shapes: list[str]
    scores: list[Floats]
    """Each measurement's clipped held-out innovations, scaled to be no wilder than normal ones."""


def learn_scales(
    history: Whitened, innovations: Floats, spoiled: NDArray[np.bool_], rng: np.random.Generator
) -> Scales:
    """`spoiled` marks the held-out innovations of screened readings, or forecast from such."""
    count, floors = innovations.shape[1], history.least_sd
    watched = np.flatnonzero(history.readings >= MIN_READINGS).tolist()
    calm = {j: _present(innovations[~spoiled[:, j], j]) for j in watched}
    whole = {j: _without_upsets(innovations[:, j], spoiled[:, j]) for j in watched}
    rough = {j: _centre_and_sd(calm[j], floors[j])[1] for j in watched}
    # Ties would pass for a sharp peak, so a coarse gauge's readings are spread over its step.
    spread = [
        (whole[j] + history.steps[j] * rng.uniform(-0.5, 0.5, len(whole[j]))) / rough[j]
        for j in watched
    ]
    scales = Scales(
        *(np.zeros(count), np.zeros(count), np.ones(count)),
        *(np.tile(TAIL_SCORES, (count, 2, 1)), np.full(count, 2.0)),
        *(["normal"] * count, [np.zeros(0)] * count),
    )
    ratios = np.ones(count)
    for j, tail in zip(watched, learn_tails(spread), strict=True):
        # What screening took from a long tail will come again, so it counts towards the limits.
        sample = calm[j] if tail.shape == "normal" and not history.steps[j] else whole[j]
        if history.own.marginal_sd[j] == 0:
            scales.shapes[j], sample = "constant", np.zeros(len(sample))
        elif np.sqrt(np.mean(calm[j] ** 2)) <= COPY * history.own.sd[j]:
            scales.shapes[j], sample = "copy", calm[j]
        else:
            scales.shapes[j] = "coarse" if history.steps[j] else tail.shape
        centre, sd = _centre_and_sd(sample, floors[j])
        scales.centre[j], scales.sd[j] = centre, sd
        if scales.shapes[j] not in ("constant", "copy"):
            wider = tail.table * rough[j] / sd + np.array([[centre], [-centre]]) - TAIL_SCORES
            wider[:, 0] = 0
            scales.tails[j] += np.maximum.accumulate(wider, axis=1)
        scores = np.clip(sample / sd - centre, -CLIP_LIMIT, CLIP_LIMIT)
        excess = scores**2 - np.mean(scores**2)
        scales.volatility[j] = max(float(excess.var()), _long_run_sd(excess) ** 2)
        ratios[j] = _long_run_sd(scores)
        scales.scores[j] = scores / max(ratios[j], 1)
    trusts = _trusts(ratios[watched], np.array([len(calm[j]) for j in watched]))
    for j, trust in zip(watched, trusts, strict=True):
        persistence = 0.0 if history.own.smoothing[j] else float(history.own.lags[j].sum())
        scales.trust[j] = min(trust, _past_allowance(persistence, len(calm[j]), len(watched)))
    allowances = {j: _tail_allowance(scales.scores[j]) for j in _long_tailed(scales)}
    for j, allowance in allowances.items():
        scales.scores[j] *= allowance
        # One that looks milder than the others has more likely not shown its tail yet.
        scales.trust[j] *= min(allowance, np.median(list(allowances.values())))
    return scales


def fresh_scores(scales: Scales) -> Draw:
    """Draws independent scores of each measurement's shape, off by what its mean and sd may be."""
    counts = np.array([max(len(each), MIN_READINGS) for each in scales.scores])
    spread_error = np.sqrt(np.clip(scales.volatility, 2, 10) / counts) / 2
    long_tailed = _long_tailed(scales)

    def draw(rng: np.random.Generator, products: int) -> Floats:
        scores = rng.standard_normal((products, len(counts)))
        for j in long_tailed:
            scores[:, j] = rng.choice(scales.scores[j], products)
        scores += rng.standard_normal(len(counts)) / np.sqrt(counts)
        scores *= np.exp(spread_error * (rng.standard_normal(len(counts)) + spread_error))
        return scores.clip(-CLIP_LIMIT, CLIP_LIMIT, out=scores)

    return draw


def block_bootstrap(scores: list[Floats]) -> Draw:
    """Draws runs of each measurement's held-out scores, from the same stretch for all of them."""
    length = max(map(len, scores))
    table = np.column_stack([np.resize(each, length) for each in scores])
    mean_error = table.any(axis=0) / np.sqrt([max(len(each), 1) for each in scores])
    block = _block(length)

    def draw(rng: np.random.Generator, products: int) -> Floats:
        starts = rng.integers(length, size=products // block + 1)
        drawn: Floats = table[(starts[:, None] + np.arange(block)).ravel()[:products] % length]
        drawn += rng.standard_normal(len(scores)) * mean_error
        return drawn

    return draw


def _long_tailed(scales: Scales) -> list[int]:
    return [j for j, shape in enumerate(scales.shapes) if shape in ("heavy", "skewed")]


def _present(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _without_upsets(innovations: Floats, wild: NDArray[np.bool_]) -> Floats:
    """Lone wild readings may be a long tail; three close together were an upset."""
    read = ~np.isnan(innovations)
    crowded = np.convolve(wild[read], np.ones(5), mode="same") >= 3
    near = np.convolve(crowded, np.ones(5), mode="same") > 0
    kept: Floats = innovations[read][~(wild[read] & near)]
    return kept


def _centre_and_sd(innovations: Floats, floor: float) -> tuple[float, float]:
    """The centre (in sds) and sd at which the clipped innovations have mean 0 and variance 1."""
    centre = float(np.median(innovations))
    sd = max(float(np.quantile(np.abs(innovations - centre), 0.9)), floor)
    for _ in range(30):
        clipped = np.clip((innovations - centre) / sd, -CLIP_LIMIT, CLIP_LIMIT)
        centre += sd * float(clipped.mean())
        sd = max(sd * float(clipped.std()), floor)
    return centre / sd, sd


def _block(length: int) -> int:
    return min(BLOCK, max(length // 5, 1))


def _long_run_sd(values: Floats) -> float:
    """Of sums of `BLOCK` values with mean 0, per value: their sd, if they are independent."""
    block = _block(len(values))
    sums = np.convolve(values, np.ones(block), mode="valid")
    return float(np.sqrt(np.mean(sums**2) / block / (1 - block / len(values))))


def _tail_allowance(scores: Floats) -> float:
    """The factor at which a CUSUM of these scores has a tail no longer than that of normal ones.

    That tail's rate is set by E exp(score) (Cramér's condition), which is √e for a normal score.
    """
    factors = np.linspace(0.4, 1, 31)
    values, counts = np.unique(scores.round(2), return_counts=True)
    growth = np.exp(np.multiply.outer([-factors, factors], values)) @ counts / len(scores)
    return float(factors[growth.max(axis=0) <= np.sqrt(np.e)].max(initial=factors[0]))


def _past_allowance(persistence: float, readings: int, measurements: int) -> float:
    """The factor that allows for the error in an own past whose weights sum to `persistence`.

    Weights that came out too small leave slow swings in the innovations, which the history itself
    cannot show. This takes their bias and variance as those of a first-order autoregression. The
    variance counts for more on a long line, whose false alarms come from its unluckiest fits.
    """
    if not 0 < persistence < 1:
        return 1.0
    pull = 1 - persistence
    effect = 2 * (1 - (1 - persistence**BLOCK) / (BLOCK * pull)) / pull  # on a sum's variance
    bias, variance = (1 + 3 * persistence) / readings, (1 - persistence**2) / readings
    return float(
        1 / np.sqrt(1 + effect * bias + (0.5 + np.log(measurements)) * effect**2 * variance)
    )


def _trusts(ratios: Floats, counts: Ints) -> Floats:
    """One over each ratio above 1, as far as the line's ratios stand out from chance.

    A ratio from 500 readings is off by about 13%. Scaling by such noise would only blunt half of a
    well-behaved line, so each is shrunk by how likely it is to be noise.
    """
    noise = np.sqrt([_block(count) / (3 * count) for count in counts.tolist()])
    excess = np.log(np.maximum(ratios, 1)) / noise
    real_share = max(0.0, 1 - 0.5 / max(float(np.mean(excess**2)), 1e-9))
    weight = np.maximum(real_share, np.clip(excess - 1.5, 0, 1))
    trust: Floats = np.exp(-weight * excess * noise)
    return trust
