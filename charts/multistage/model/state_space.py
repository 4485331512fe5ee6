"""The line as a state-space model (Li and Tsung 2009, equation 3), and its Kalman filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from charts.chart import Floats, Ints


@dataclass(frozen=True)
class StageModel:
    """state = a · previous state + process noise; readings = offset + c · state + gauge noise."""

    a: Floats
    c: Floats
    process_sd: Floats
    measurement_sd: Floats
    offset: Floats

    @classmethod
    def of(
        cls,
        a: ArrayLike = 1.0,
        c: ArrayLike = 1.0,
        process_sd: ArrayLike = 1.0,
        measurement_sd: ArrayLike = 1.0,
        offset: ArrayLike = 0.0,
    ) -> "StageModel":
        """`c` has a row per measurement and a column per state. A number `a` scales each state."""
        reads = np.atleast_2d(np.asarray(c, dtype=float))
        readings, states = reads.shape
        moves = np.asarray(a, dtype=float)
        moves = moves * np.eye(states) if moves.ndim == 0 else np.atleast_2d(moves)
        if len(moves) != states:
            raise ValueError(f"a has {len(moves)} rows, but c reads a state of {states}")
        return cls(
            moves,
            reads,
            _spread("process_sd", process_sd, states),
            _spread("measurement_sd", measurement_sd, readings),
            _vector("offset", offset, readings),
        )


@dataclass(frozen=True)
class StateSpaceLine:
    """A line whose quality state is handed from stage to stage.

    >>> line = StateSpaceLine.of([StageModel.of()] * 3)
    >>> line.innovations([[1.0, float("nan"), 4.0]]).round(2).tolist()
    [[0.58, nan, 1.74]]
    """

    stages: tuple[StageModel, ...]
    initial_mean: Floats
    initial_sd: Floats

    @classmethod
    def of(
        cls,
        stages: Sequence[StageModel],
        initial_mean: ArrayLike = 0.0,
        initial_sd: ArrayLike = 1.0,
    ) -> "StateSpaceLine":
        for number, (before, stage) in enumerate(pairwise(stages), start=2):
            if stage.a.shape[1] != len(before.a):
                raise ValueError(
                    f"a of stage {number} takes a state of {stage.a.shape[1]}, "
                    f"but the stage before it has a state of {len(before.a)}"
                )
        states = stages[0].a.shape[1]
        mean = _vector("initial_mean", initial_mean, states)
        return cls(tuple(stages), mean, _spread("initial_sd", initial_sd, states))

    @property
    def stage_of(self) -> Ints:
        """For each measurement, the index of its stage."""
        return np.repeat(np.arange(len(self.stages)), [len(stage.c) for stage in self.stages])

    def mean(self) -> Floats:
        state, means = self.initial_mean, []
        for stage in self.stages:
            state = stage.a @ state
            means.append(stage.offset + stage.c @ state)
        return np.concatenate(means)

    def covariance(self) -> Floats:
        spread = np.concatenate([self.initial_sd, *(stage.process_sd for stage in self.stages)])
        gauge = np.concatenate([stage.measurement_sd for stage in self.stages])
        loadings = self._response() * spread
        covariance: Floats = loadings @ loadings.T + np.diag(gauge**2)
        return covariance

    def effects(self) -> Floats:
        """Column s: how all readings move when the process moves measurement s by one unit."""
        response, first, columns = self._response(), len(self.initial_mean), []
        for stage in self.stages:
            strength = (stage.c**2).sum(axis=1)
            shifts = stage.c.T / np.where(strength > 0, strength, 1)
            columns.append(response[:, first : first + len(stage.a)] @ shifts)
            first += len(stage.a)
        effects = np.hstack(columns)
        np.fill_diagonal(effects, 1.0)
        return effects

    def simulate(self, products: int, rng: np.random.Generator) -> Floats:
        """Healthy products, one per row. Add columns of `effects()` for faults."""
        state = rng.normal(self.initial_mean, self.initial_sd, (products, len(self.initial_mean)))
        readings = []
        for stage in self.stages:
            state = state @ stage.a.T + rng.normal(0, stage.process_sd, (products, len(stage.a)))
            gauge = rng.normal(stage.offset, stage.measurement_sd, (products, len(stage.c)))
            readings.append(state @ stage.c.T + gauge)
        return np.hstack(readings)

    def innovations(self, readings: ArrayLike) -> Floats:
        """Each reading's standardised forecast error, given its product's readings before it.

        The textbook filter, one reading at a time; a missing reading (NaN) is skipped.
        """
        values = np.atleast_2d(np.asarray(readings, dtype=float))
        state = np.tile(self.initial_mean, (len(values), 1))
        doubt = np.tile(np.diag(self.initial_sd**2), (len(values), 1, 1))
        errors = np.empty_like(values)
        column = 0
        for stage in self.stages:
            state = state @ stage.a.T
            doubt = stage.a @ doubt @ stage.a.T + np.diag(stage.process_sd**2)
            for c, sd, offset in zip(stage.c, stage.measurement_sd, stage.offset, strict=True):
                error, shared = values[:, column] - offset - state @ c, doubt @ c
                variance = shared @ c + sd**2
                errors[:, column] = error / np.sqrt(variance)
                gain = shared / variance[:, None] * ~np.isnan(error)[:, None]
                state = state + gain * np.nan_to_num(error)[:, None]
                doubt = doubt - gain[:, :, None] * shared[:, None, :]
                column += 1
        return errors

    def _response(self) -> Floats:
        """How each reading answers to the initial state and to each stage's process noise."""
        total = len(self.initial_mean) + sum(len(stage.a) for stage in self.stages)
        state, first, rows = np.eye(len(self.initial_mean), total), len(self.initial_mean), []
        for stage in self.stages:
            state = stage.a @ state + np.eye(len(stage.a), total, first)
            rows.append(stage.c @ state)
            first += len(stage.a)
        return np.vstack(rows)


def _vector(name: str, given: ArrayLike, size: int) -> Floats:
    values = np.asarray(given, dtype=float)
    if values.ndim and values.shape != (size,):
        raise ValueError(f"{name} needs one number or a list of {size}, not {values.size}")
    return np.broadcast_to(values, size).copy()


def _spread(name: str, given: ArrayLike, size: int) -> Floats:
    values = _vector(name, given, size)
    if (values < 0).any():
        raise ValueError(f"{name} cannot be negative")
    return values
