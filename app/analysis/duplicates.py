"""A file's store behind `app.monitoring.duplicates`. The file counts as one request."""

import numpy as np
from numpy.typing import NDArray

from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.definition import LineDefinition
from app.monitoring.duplicates import Fingerprints, fingerprints, unseen


class Duplicates:
    """Keeps fingerprints in a few sorted arrays: 8 bytes a row, where a set would take 70."""

    def __init__(self, definition: LineDefinition) -> None:
        self._definition = definition
        self._runs: list[NDArray[np.int64]] = []
        self._latest = NO_TIME

    def removed_from(self, arrivals: Arrivals) -> Arrivals:
        if not any(arrivals.products):
            return arrivals
        identities = fingerprints(self._definition, arrivals)
        seen = self._among(identities) if arrivals.times.min() <= self._latest else set()
        self._latest = max(self._latest, arrivals.times.max())
        rows = unseen(arrivals, identities, seen)
        named = identities.own
        if len(rows) < len(arrivals) or None in arrivals.products:
            named = [named[row] for row in rows if arrivals.products[row] is not None]
        self._remember(np.sort(np.array(named, np.int64)))
        return arrivals if len(rows) == len(arrivals) else arrivals[np.array(rows, np.intp)]

    def _among(self, identities: Fingerprints) -> set[int]:
        sought = [each for column in identities.sought() for each in column if each is not None]
        hashes = np.sort(np.array(sought, np.int64))
        seen: set[int] = set()
        for run in self._runs:
            seen.update(hashes[run.take(run.searchsorted(hashes), mode="clip") == hashes].tolist())
        return seen

    def _remember(self, hashes: NDArray[np.int64]) -> None:
        while self._runs and len(self._runs[-1]) <= 2 * len(hashes):
            hashes = np.sort(np.concatenate([self._runs.pop(), hashes]), kind="stable")
        if len(hashes):
            self._runs.append(hashes)
