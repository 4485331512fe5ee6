"""The store behind `product_join` for a line that is run without Postgres."""

from dataclasses import replace
from itertools import chain

import numpy as np

from app.monitoring.arrivals import Arrivals
from app.monitoring.definition import LineDefinition
from app.monitoring.product_join import Join, Product


class ProductMemory:
    """Remembers a product until it is finished or built in, and a while longer."""

    FINISHED_KEPT = 100_000
    """Finished products are held for remeasurements only; this bounds memory on long files."""

    def __init__(self, definition: LineDefinition) -> None:
        self._definition = definition
        self._products: dict[str, Product] = {}
        self._finished: dict[str, None] = {}
        self._whole: list[Arrivals] = []
        self._whole_rows = 0

    def complete(self, arrivals: Arrivals) -> Arrivals:
        """A copy with what is known of each row's product. Rows that have it already stay so."""
        join = Join(self._definition, replace(arrivals))
        if not join.sought and not np.isnan(arrivals.values[:, -1]).all():
            self._put_aside(arrivals)
            return arrivals
        for part in self._whole:
            self._remember(Join(self._definition, part))
        self._whole, self._whole_rows = [], 0
        self._remember(join)
        return join.arrivals if arrivals.earlier is None else arrivals

    def _put_aside(self, arrivals: Arrivals) -> None:
        """Whole products are seldom continued, so they are indexed only once one is."""
        self._whole.append(arrivals)
        self._whole_rows += len(arrivals)
        while self._whole_rows - len(self._whole[0]) >= self.FINISHED_KEPT:
            oldest = self._whole.pop(0)
            self._whole_rows -= len(oldest)
            unfinished = oldest[np.isnan(oldest.values[:, -1]).nonzero()[0]]
            self._remember(Join(self._definition, unfinished))

    def _remember(self, join: Join) -> None:
        values = join.arrivals.values
        for key in chain(join.keys, join.sought):
            if key is not None and key not in self._products:
                self._products[key] = Product.unknown(values.shape[1])
        join.complete(self._products)
        for own, unfinished in zip(join.keys, np.isnan(values[:, -1]).tolist(), strict=True):
            if own is not None:
                self._finished.pop(own, None)
                if not unfinished:
                    self._finished[own] = None
        for components in join.built_in.values():
            self._finished |= dict.fromkeys(components.values())
        for key in list(self._finished)[: -self.FINISHED_KEPT]:
            del self._finished[key], self._products[key]
