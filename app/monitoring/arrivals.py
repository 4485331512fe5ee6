"""Arrivals as columns: what every reader produces and `step` consumes."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

NO_TIME = np.iinfo(np.int64).min
"""The entry of `Arrivals.times` for an arrival that came without a time."""

Texts = list[str | None]
"""A column of text; None where a row has none."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(slots=True)
class Arrivals:
    """A row per arrival, in charting order."""

    products: Texts
    times: NDArray[np.int64]
    """Microseconds since 1970 in UTC, or `NO_TIME`."""
    variants: Texts
    values: NDArray[np.float64]
    """A column per entry of `LineDefinition.measurements`. NaN is missing, the rest is finite.
    `pass_fail` is 1 for a pass and 0 for a fail; `defectives` is the count."""
    earlier: NDArray[np.float64] | None = None
    """Shaped like `values`: each product's latest readings from earlier positions. Readers leave
    it out; whoever holds the record fills in the rows that `wants_earlier` marks."""
    labels: dict[str, Texts] = field(default_factory=dict)
    """A column for each of `LineDefinition.labels` that the rows carry."""

    def __len__(self) -> int:
        return len(self.products)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Arrivals":
        """A slice, or the rows with these indices."""
        indices = rows if isinstance(rows, slice) else rows.tolist()
        return Arrivals(
            _taken(self.products, indices),
            self.times[rows],
            _taken(self.variants, indices),
            self.values[rows],
            None if self.earlier is None else self.earlier[rows],
            {name: _taken(column, indices) for name, column in self.labels.items()},
        )

    def label(self, name: str) -> Texts:
        """That label's column, whether or not any row carries it."""
        return self.labels.get(name) or [None] * len(self)

    def labels_at(self, row: int) -> dict[str, str]:
        return {name: text for name, column in self.labels.items() if (text := column[row])}

    def product_keys(self) -> NDArray[np.int64]:
        """A hash of each row's product; 0 where it has none. Stored data depends on it."""
        keys = [xxh3_64_intdigest(p.encode()) if p else 0 for p in self.products]
        return np.frombuffer(array("Q", keys), np.int64)

    def wants_earlier(self) -> list[int]:
        """The rows that continue a product: they name one, and lack the line's first reading."""
        partial = np.isnan(self.values[:, 0]).nonzero()[0].tolist()
        return [row for row in partial if self.products[row] is not None]

    @classmethod
    def joined(cls, parts: Sequence["Arrivals"]) -> "Arrivals":
        """One or more parts, end to end."""
        if len(parts) == 1:
            return parts[0]
        earlier = None
        if any(part.earlier is not None for part in parts):
            earlier = np.concatenate(
                [np.full(p.values.shape, np.nan) if p.earlier is None else p.earlier for p in parts]
            )
        names = dict.fromkeys(name for part in parts for name in part.labels)
        return cls(
            [product for part in parts for product in part.products],
            np.concatenate([part.times for part in parts]),
            [variant for part in parts for variant in part.variants],
            np.concatenate([part.values for part in parts]),
            earlier,
            {name: [text for part in parts for text in part.label(name)] for name in names},
        )


def _taken(column: Texts, rows: slice | list[int]) -> Texts:
    return column[rows] if isinstance(rows, slice) else [column[row] for row in rows]


def format_time(microseconds: int) -> str | None:
    """An entry of `Arrivals.times` as RFC 3339 text in UTC."""
    if microseconds == NO_TIME:
        return None
    moment = _EPOCH + timedelta(microseconds=int(microseconds))
    return moment.isoformat().replace("+00:00", "Z")
