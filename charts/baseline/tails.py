"""How far out a healthy reading can fall, well beyond what a few hundred readings have shown.

Each measurement's innovations are weighed against a bank of shapes: normal, Student's t, and
lognormal-like skew to either side. The tail is the average over shapes and scales by their
posterior weight, so doubt widens it. A line's measurements share a prior, as they tend to be alike.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import logsumexp, ndtr, softmax, stdtr

from charts.chart import Floats
from charts.multistage.model.line_model import TAIL_SCORES

_FREEDOMS = (2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0, 20.0)
_SKEWS = (0.12, 0.2, 0.3, 0.4, 0.55, 0.75, 1.0, 1.4)
_SHAPES = ("normal", *["heavy"] * len(_FREEDOMS), *["skewed"] * 2 * len(_SKEWS))
_SCALES = np.geomspace(0.1, 2.2, 140)
_EDGES = np.r_[0, np.geomspace(0.08, 3000, 150)]
_GLITCHES = 0.002  # share of readings that are wild under any shape
_PRIOR_NORMAL, _PRIOR_STRENGTH = 0.7, 2.0


@dataclass(frozen=True)
class Tail:
    shape: str
    """`normal`, `heavy` or `skewed`."""
    table: Floats
    """A row of `LineModel.tails`."""


def learn_tails(samples: list[Floats]) -> list[Tail]:
    """Each sample is one measurement's standardised innovations."""
    centres = [float(np.median(sample)) for sample in samples]
    weighed = [_weigh(sample - centre) for sample, centre in zip(samples, centres, strict=True)]
    evidence = np.array([each for each, _ in weighed])
    base = np.r_[_PRIOR_NORMAL, np.full(len(_SHAPES) - 1, (1 - _PRIOR_NORMAL) / (len(_SHAPES) - 1))]
    posterior = softmax(evidence + np.log(base), axis=1)
    for _ in range(20):
        others = posterior.sum(axis=0) - posterior
        posterior = softmax(
            evidence + np.log(_PRIOR_STRENGTH * base + np.maximum(others, 0)), axis=1
        )

    tails = []
    for centre, weights, (_, beyond) in zip(centres, posterior, weighed, strict=True):
        table = np.empty((2, len(TAIL_SCORES)))
        for side, sign in enumerate((-1, 1)):
            rarity = -np.log(np.maximum(weights @ beyond[:, side], 1e-300))
            reach = np.interp(-np.log(2 * ndtr(-TAIL_SCORES)), rarity, _EDGES) + sign * centre
            table[side] = TAIL_SCORES + np.maximum.accumulate(np.r_[0, (reach - TAIL_SCORES)[1:]])
        shares = {s: weights[np.array(_SHAPES) == s].sum() for s in ("heavy", "skewed")}
        shape = "normal" if weights[0] > 0.5 else max(shares, key=lambda each: shares[each])
        tails.append(Tail(shape, table))
    return tails


def _weigh(sample: Floats) -> tuple[Floats, Floats]:
    """By shape: the log evidence; and by side too, the chance of lying beyond each edge."""
    beyond, log_bins = _bank()
    counts = [np.histogram(np.minimum(half, _EDGES[-1]), _EDGES)[0] for half in (-sample, sample)]
    fits = np.array([log_bins @ count for count in counts])  # side, half-shape, scale
    even = 1 + len(_FREEDOMS)
    evidence, chances = [], []
    for half in range(even):
        fit = fits[0, half] + fits[1, half]
        evidence.append(logsumexp(fit))
        chances.append([softmax(fit) @ beyond[half]] * 2)
    for long_side in (0, 1):
        for half in range(even, even + len(_SKEWS)):
            halves = (half, 0) if long_side == 0 else (0, half)
            sides = [fits[side, each] for side, each in enumerate(halves)]
            # The short side's scale is within a factor of about two of the long one's.
            evidence.append(logsumexp(sides[0]) + logsumexp(sides[1]) - np.log(len(_SCALES) / 4))
            chances.append([softmax(f) @ beyond[h] for f, h in zip(sides, halves, strict=True)])
    return np.array(evidence), np.array(chances)


@cache
def _bank() -> tuple[Floats, Floats]:
    """By half-shape and scale: P(|x| > edge), and the log chance of each bin with glitches."""
    x = _EDGES / _SCALES[:, None]
    beyond = 2 * np.array(
        [
            ndtr(-x),
            *(stdtr(freedom, -x) for freedom in _FREEDOMS),
            *(ndtr(-np.log1p(skew * x) / skew) for skew in _SKEWS),
        ]
    )
    glitch = (_EDGES[1:] > 4) / _EDGES[1:] ** 0.5
    bins = -np.diff(beyond, axis=2) + _GLITCHES * glitch / glitch.sum()
    return beyond, np.log(np.maximum(bins, 1e-300))
