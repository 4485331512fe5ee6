"""Limits from one number, by seeded simulation of the live recursions."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from charts.chart import Floats
from charts.multistage.detection.recursions import Detector, count_statistics
from charts.multistage.detection.rule import Rule
from charts.multistage.model.line_model import CLIP_LIMIT
from charts.multistage.model.signatures import Signatures

Draw = Callable[[np.random.Generator, int], Floats]
"""Makes healthy scores for that many products."""

SHEWHART_SHARE = 0.25
"""Of the false alarms. Its limit hardly moves with its share, whereas the CUSUM's delay does."""

_BUDGET = 16_000_000  # readings
_ENOUGH_ALARMS, _FEWEST_ALARMS = 1500, 800
_CHUNK = 32_768  # readings


def normal_scores(count: int) -> Draw:
    def draw(rng: np.random.Generator, products: int) -> Floats:
        scores = rng.standard_normal((products, count))
        return scores.clip(-CLIP_LIMIT, CLIP_LIMIT, out=scores)

    return draw


def calibrate(
    signatures: Signatures,
    rules: Sequence[Rule],
    arl0: float,
    draws: Sequence[Draw],
    rng: np.random.Generator,
    effort: float,
) -> tuple[Rule, ...]:
    """Give each rule without a limit one, so that together they raise an alarm per `arl0` products.

    The limits are the strictest that any of `draws` asks for. Given limits are left as they are.
    `effort` scales the length of the simulation.
    """
    summing = [rule for rule in rules if rule.limit is None and rule.family != "shewhart"]
    single = [rule for rule in rules if rule.limit is None and rule.family == "shewhart"]
    share = 0.0 if not single else SHEWHART_SHARE if summing else 1.0
    chances = {rule.family: share / arl0 for rule in single}
    if summing:
        wanted = arl0 / (1 - share)
        chance = min(
            _solve_for_chance(signatures, summing, wanted, draw, rng, effort) for draw in draws
        )
        chances |= {rule.family: chance for rule in summing}
    return tuple(
        rule.at(chances[rule.family], count_statistics(signatures, rule))
        if rule.limit is None
        else rule
        for rule in rules
    )


def count_signals(detector: Detector, chunks: Iterable[tuple[Floats, Floats]]) -> int:
    """In chunks of scores and normal scores, restarting after each as a cleared alarm does."""
    state, signals = detector.start(), 0
    for score, normal_score in chunks:
        row = detector.run(state, score, normal_score, detector.signatures.regular)[0]
        while row < len(score):
            signals += 1
            detector.reset(state)
            row = detector.run(state, score, normal_score, detector.signatures.regular, row + 1)[0]
    return signals


def _solve_for_chance(
    signatures: Signatures,
    rules: Sequence[Rule],
    arl0: float,
    draw: Draw,
    rng: np.random.Generator,
    effort: float,
) -> float:
    """The `chance` for `Rule.at` that gives `arl0`.

    The alarm rate is nearly proportional to it. So two short runs find the neighbourhood, a long
    one measures the rate there, and rates too small to simulate are reached by scaling.
    """
    count = len(signatures.gains)
    affordable = _BUDGET // max(count, 8)  # a product has a cost of its own
    simulated = min(arl0, affordable / _FEWEST_ALARMS)
    products = int(effort * min(affordable, simulated * _ENOUGH_ALARMS))

    def chunks(total: int) -> Iterator[tuple[Floats, Floats]]:
        size = min(max(_CHUNK // count, 500), 2000)
        for done in range(0, total, size):
            score = draw(rng, min(size, total - done))
            yield score, score

    chance, seen = 2 / simulated, []
    for length in (products // 32, products // 16, products // 8, products):
        detector = Detector(
            signatures, [rule.at(chance, count_statistics(signatures, rule)) for rule in rules]
        )
        rate = max(count_signals(detector, chunks(length)), 0.5) / length
        seen.append((chance, rate))
        chance = min(chance / (rate * simulated) ** (1 / _slope(seen)), 50.0)
    return float(chance * (simulated / arl0) ** (1 / _slope(seen)))


def _slope(seen: list[tuple[float, float]]) -> float:
    """Of log rate on log chance: 1 for normal scores, and less for heavier or dependent ones."""
    (first_chance, first_rate), (chance, rate) = seen[0], seen[-1]
    if abs(np.log(chance / first_chance)) < 1.5:
        return 1.0
    return float(np.clip(np.log(rate / first_rate) / np.log(chance / first_chance), 0.3, 1.0))
