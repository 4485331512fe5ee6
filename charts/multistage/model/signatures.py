"""Which faults show in which innovations, and how strongly."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats, Ints
from charts.compiled import inner, kernel
from charts.multistage.model.line_model import padded
from charts.multistage.model.tables import GAUGE, PROCESS, Tables, leak, reweight

_FAINT = 0.04
"""A reading with less than this share of a signature's length is left out of its matched score."""
_ALIKE = 0.12
_MAX_RIVALS = 8


class SignatureRows(NamedTuple):
    """Signatures for a table of readings. The first rows are the columns' own, without gaps."""

    of_reading: Ints
    """For each reading, its row; empty if every reading has its column's."""
    shifts: Floats
    """By row, source and signature: the reading's mean score per unit of that fault."""
    parts: Floats
    """By row and source: the reading's entries of the unit signatures, each also negated."""
    spans: Ints
    """By row, how many of its sources matter."""


class Signatures:
    """Unless `matched`, each innovation stands for its own measurement alone, as in the paper."""

    def __init__(self, tables: Tables, matched: bool) -> None:
        self.tables, self.matched = tables, matched
        count = len(tables.sd)
        none = np.zeros((0, count), np.uint32)
        shifts = signature_rows(tables, np.zeros((count, 2)), none).shifts
        if not matched:
            shifts = np.zeros_like(shifts)
            shifts[:, 0, PROCESS] = tables.sd > 0
        self._shifts = shifts
        dense = self._dense()
        lengths = np.sqrt((dense**2).sum(axis=0))
        gains = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        overlap = (dense[:, :, PROCESS] * dense[:, :, GAUGE]).sum(axis=0) * gains.prod(axis=1)
        gains[overlap > 0.98, GAUGE] = 0
        self.gains: Floats = gains
        """One over each signature's length; 0 for one that is not charted."""
        self.regular = signature_rows(tables, gains, none)
        if not matched:
            parts = np.repeat(shifts, 2, axis=2) * [1, -1, 1, -1]
            self.regular = SignatureRows(
                self.regular.of_reading, shifts, parts, np.ones(count, np.int64)
            )

    def rows(self, missing: NDArray[np.uint32]) -> SignatureRows:
        """For a table of readings with these gaps in their support."""
        return signature_rows(self.tables, self.gains, missing) if self.matched else self.regular

    @cached_property
    def readers(self) -> Ints:
        """For each source, the (column, link) pairs that it shows in, padded with -1."""
        pairs = [np.argwhere(self.tables.sources == s).ravel() for s in range(len(self.gains))]
        return padded([*pairs, np.zeros(2)], -1)[:-1].astype(np.int64).reshape(len(pairs), -1, 2)

    @cached_property
    def rivals(self) -> Ints:
        """For each source, itself and those most easily mistaken for it, padded with -1."""
        count = len(self.gains)
        unit = (self._dense() * self.gains).reshape(count, 2 * count)
        alike = np.abs(unit.T @ unit).reshape(count, 2, count, 2).max(axis=(1, 3))
        np.fill_diagonal(alike, 2)
        order = np.argsort(-alike, axis=1, kind="stable")[:, :_MAX_RIVALS]
        return np.where(np.take_along_axis(alike, order, axis=1) > _ALIKE, order, -1).copy()

    def _dense(self) -> Floats:
        """By reading, source and signature."""
        count = len(self._shifts)
        dense = np.zeros((count, count, 2))
        columns, links = (self.tables.sources >= 0).nonzero()
        dense[columns, self.tables.sources[columns, links]] = self._shifts[columns, links]
        return dense


@kernel
def signature_rows(tables: Tables, gains: Floats, missing: NDArray[np.uint32]) -> SignatureRows:
    """The signatures of a table of readings. Those of a column with equal gaps share a row.

    `gains` is one over each signature's length. `missing` is by arrival and column, with a bit for
    each missing entry of the support.
    """
    arrivals, count = missing.shape
    index = np.empty((arrivals, count), np.int64)
    columns, gaps = np.empty(count + index.size, np.int64), np.empty(count + index.size, np.int64)
    rows = count
    for j in range(count):
        columns[j], gaps[j], first = j, 0, rows
        for arrival in range(arrivals):
            row = j
            if missing[arrival, j]:
                row = first
                while row < rows and gaps[row] != missing[arrival, j]:
                    row += 1
                columns[row], gaps[row], rows = j, missing[arrival, j], max(rows, row + 1)
            index[arrival, j] = row

    links, width = tables.sources.shape[1], tables.weights.shape[1]
    shifts, parts = np.zeros((rows, links, 2)), np.empty((rows, links, 4))
    weights, swept, spans = np.empty(width), np.empty((width, width)), np.empty(rows, np.int64)
    for row in range(rows):
        if tables.sd[columns[row]] != 0:
            _fill_shifts(tables, columns[row], gaps[row], weights, swept, shifts[row])
        spans[row] = _fill_parts(tables.sources[columns[row]], gains, shifts[row], parts[row])
    return SignatureRows(index, shifts, parts, spans)


@inner
def _fill_shifts(
    tables: Tables, j: int, missing: int, weights: Floats, swept: Floats, shifts: Floats
) -> None:
    """Fill in one row of `shifts`, for measurement `j` with the gaps in `missing`.

    `weights` and `swept` are scratch.
    """
    scale = tables.trust[j] / reweight(tables, j, missing, weights, swept)
    for link in range(tables.sources.shape[1]):
        if tables.sources[j, link] >= 0:
            shifts[link, PROCESS] = scale * leak(tables, j, tables.sources[j, link], weights)
    shifts[0, GAUGE] = scale
    for a in range(tables.support_size[j]):
        shifts[a + 1, GAUGE] = -scale * weights[a]


@inner
def _fill_parts(sources: Ints, gains: Floats, shifts: Floats, parts: Floats) -> int:
    """Scale one row of `shifts` by the `gains` of its `sources` into `parts`. Returns the span."""
    span = 1
    for link in range(len(sources)):
        for kind in range(2):
            part = shifts[link, kind] * gains[sources[link], kind]
            parts[link, 2 * kind], parts[link, 2 * kind + 1] = part, -part
            span = link + 1 if abs(part) > _FAINT else span
    return span
