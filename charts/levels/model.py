"""What a baseline says of each measurement's level and spread, without assuming a shape."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats
from charts.levels.state import FOLLOW_CLIP, LEVEL_MEMORY, RESOLUTION_SHARE, RING, VISITS

_MIN_READINGS = 20
_CONSTANT = 1e-8  # of its value: the spread of a constant, above rounding and below any real change
_SERIAL_Z, _SERIAL_CORRELATION = 3.5, 0.2
_FEW_CHANGES = 6
_BLOCK, _APART = 10, 4.0  # readings, and spreads within a block


@dataclass(frozen=True)
class LevelModel:
    """Every array has a row per column of the line. A spread of 0 marks one that is not watched."""

    centre: Floats
    spread: Floats
    """Half the range from the 16th to the 84th percentile: the sd, for normal readings."""
    resolution: Floats
    """The gauge's step, or 0 if the readings do not show it."""
    contrast: Floats
    """The sd of a reading about the level of those just before it."""
    wander: Floats
    """How far that level ever went from the centre."""
    serial: NDArray[np.bool_]
    """Whether its readings follow their own past."""
    latest: Floats
    """The history's last readings, oldest first and padded in front with NaN."""
    visited: Floats
    """The levels between which it stepped, newest first and padded with NaN."""
    follows: bool = False
    signal_rate: float = 0.0
    """Signals per product on held-out history, where they speak of a restless line."""

    @classmethod
    def given(cls, mean: Floats, sd: Floats, serial: NDArray[np.bool_]) -> "LevelModel":
        """From a model alone, which is frozen."""
        none = np.zeros((len(sd), 0))
        return cls(
            mean, sd, np.zeros(len(sd)), sd, np.where(serial, 2.5 * sd, 0), serial, none, none
        )

    @classmethod
    def learned(cls, history: Floats, follows: bool, signal_rate: float) -> "LevelModel":
        """`history` has a column per measurement, with NaN wherever there is nothing to learn."""
        count = history.shape[1]
        scales, serial = np.zeros((5, count)), np.zeros(count, bool)
        latest, visited = np.full((count, RING), np.nan), np.full((count, VISITS), np.nan)
        for j, column in enumerate(history.T):
            readings = column[~np.isnan(column)].clip(-1e100, 1e100)
            if len(readings) >= _MIN_READINGS:
                scales[:, j], serial[j] = _scales(readings), _is_serial(readings)
                latest[j, -len(readings) :] = readings[-RING:]
                levels = _visited(readings)[:VISITS]
                visited[j, : len(levels)] = levels
        centre, spread, resolution, contrast, wander = scales
        model = cls(centre, spread, resolution, contrast, wander, serial, latest, visited, follows)
        # Wild readings signal too, but a line of independent readings is steady all the same.
        return replace(model, signal_rate=signal_rate) if model.is_serial() else model

    def is_serial(self) -> bool:
        """Whether a good share of the measurements follow their own past."""
        return bool(3 * self.serial.sum() >= np.count_nonzero(self.spread))


def _scales(readings: Floats) -> tuple[float, float, float, float, float]:
    centre = float(np.median(readings))
    changes = np.abs(np.diff(readings))
    changes = changes[changes > _CONSTANT * abs(centre)]
    resolution = float(changes.min()) if len(changes) >= _FEW_CHANGES else 0.0
    least = max(RESOLUTION_SHARE * resolution, _CONSTANT * abs(centre), 1e-12)
    spread = max(_half_range(readings), least)
    for _ in range(10):  # the level at which a baseline that follows comes to rest
        centre += float(
            (readings - centre).clip(-FOLLOW_CLIP * spread, FOLLOW_CLIP * spread).mean()
        )
    width = min(LEVEL_MEMORY, len(readings) // 2)
    levels = np.median(np.lib.stride_tricks.sliding_window_view(readings, width), axis=1)
    contrast = max(_half_range(readings[width:] - levels[:-1]), least)
    return centre, spread, resolution, contrast, float(np.abs(levels - centre).max())


def _visited(readings: Floats) -> Floats:
    """The medians of those blocks of readings that stand well apart from the block before."""
    blocks = readings[len(readings) % _BLOCK :].reshape(-1, _BLOCK)
    levels, noise = np.median(blocks, axis=1), np.median([_half_range(block) for block in blocks])
    steps = np.flatnonzero(np.abs(np.diff(levels)) > _APART * noise)
    return np.asarray(levels[np.union1d(steps[:1], steps + 1)][::-1])


def _half_range(values: Floats) -> float:
    low, high = np.quantile(values, [0.16, 0.84])
    return float(high - low) / 2


def _is_serial(readings: Floats) -> bool:
    """By the correlation of ranks with the mean of the five before, which no wild reading moves."""
    ordered = np.sort(readings)  # scipy.stats has ranks, and takes most of a second to import
    below, up_to = ordered.searchsorted(readings), ordered.searchsorted(readings, "right")
    ranks = (below + up_to - len(readings)) / 2
    now, before = ranks[5:], np.convolve(ranks, np.ones(5), mode="valid")[:-1]
    correlation = now @ before / max(float(np.sqrt((now @ now) * (before @ before))), 1e-300)
    return bool(correlation > max(_SERIAL_Z / np.sqrt(len(now)), _SERIAL_CORRELATION))
