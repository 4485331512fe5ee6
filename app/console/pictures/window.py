"""A run of consecutive arrivals, with what the charts made of them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Literal

import numpy as np

from app.monitoring.arrivals import Arrivals, Texts
from charts import Trace
from charts.chart import Floats, Ints


class Window:
    """The parts are never joined: a file's may fill most of the memory as they are."""

    def __init__(self, first: int, parts: Sequence[tuple[Arrivals, Trace]]) -> None:
        self.first = first
        self.last = first + sum(len(arrivals) for arrivals, _ in parts) - 1
        self.parts = parts

    def __len__(self) -> int:
        return self.last - self.first + 1

    @cached_property
    def products(self) -> list[str | None]:
        return list(chain.from_iterable(arrivals.products for arrivals, _ in self.parts))

    @cached_property
    def times(self) -> Ints:
        return np.concatenate([np.empty(0, np.int64), *(part.times for part, _ in self.parts)])

    @cached_property
    def variants(self) -> Texts:
        return list(chain.from_iterable(arrivals.variants for arrivals, _ in self.parts))

    @cached_property
    def labels(self) -> dict[str, Texts]:
        names = dict.fromkeys(name for part, _ in self.parts for name in part.labels)
        return {name: [t for part, _ in self.parts for t in part.label(name)] for name in names}

    def values(self, column: int) -> Floats:
        return np.concatenate([np.empty(0), *(part.values[:, column] for part, _ in self.parts)])

    def traced(self, name: Literal["level", "expected", "margin"], column: int) -> Floats:
        pieces = (getattr(trace, name)[:, column] for _, trace in self.parts)
        return np.concatenate([np.empty(0), *pieces])

    def between(self, first: int, last: int) -> "Window":
        """The positions of this range that the window has."""
        parts, start = [], self.first
        for arrivals, trace in self.parts:
            rows = slice(max(first - start, 0), min(last - start + 1, len(arrivals)))
            if rows.start < rows.stop:
                kept = Trace(trace.level[rows], trace.expected[rows], trace.margin[rows])
                parts.append((arrivals[rows], kept))
            start += len(arrivals)
        return Window(max(first, self.first), parts)
