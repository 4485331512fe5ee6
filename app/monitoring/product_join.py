"""Gives each arrival what is known of its product: earlier readings, the variant and labels.

The service and `analyze` both join here. Each has its own store of `Product`s: `Join.sought` says
which to fetch, and `Join.complete` brings those that it is given up to date.
"""

from array import array
from collections.abc import Mapping, Sequence
from functools import cached_property
from math import nan

import numpy as np
from msgspec import Struct

from app.monitoring.arrivals import Arrivals, Texts
from app.monitoring.definition import LineDefinition
from charts.chart import Floats

_MISSING = array("d", [nan])


class Product(Struct, gc=False):
    readings: "array[float]"
    """The latest of each measurement, with those of the components that it holds."""
    variant: str | None = None
    labels: dict[str, str] = {}

    @classmethod
    def unknown(cls, width: int) -> "Product":
        return cls(_MISSING * width)


def component_key(kind: str, serial: str) -> str:
    """Shaft 1001 is not housing 1001, so a component's key has its product field too."""
    return f"{kind}\0{serial}"


def serial_of(key: str) -> str:
    return key.rpartition("\0")[2]


def product_fields(definition: LineDefinition, values: Floats) -> list[str]:
    """For each row, the component that its last reading is of, or else the line's product field."""
    fields = {column: field for field, columns in definition.joins.items() for column in columns}
    last = values.shape[1] - 1 - np.isnan(values)[:, ::-1].argmin(axis=1)
    return [fields.get(column, definition.product_field) for column in last.tolist()]


def product_keys(definition: LineDefinition, arrivals: Arrivals) -> Texts:
    if not definition.joins:
        return arrivals.products
    fields = product_fields(definition, arrivals.values)
    return [
        component_key(field, serial) if serial and field in definition.joins else serial
        for field, serial in zip(fields, arrivals.products, strict=True)
    ]


class Join:
    """Of one run of arrivals."""

    def __init__(self, definition: LineDefinition, arrivals: Arrivals) -> None:
        self.arrivals = arrivals
        self.keys = product_keys(definition, arrivals)
        """Under which each row's product is stored."""
        self.built_in: dict[int, dict[str, str]] = {}
        """For each row that names components, their keys by product field."""
        self._definition = definition
        self._continuing = set(arrivals.wants_earlier())
        for kind in definition.joins:
            for row, serial in enumerate(arrivals.labels.get(kind, ())):
                if serial and (key := component_key(kind, serial)) != self.keys[row]:
                    self.built_in.setdefault(row, {})[kind] = key

    @cached_property
    def sought(self) -> set[str]:
        """The products whose past these rows need."""
        components = [key for named in self.built_in.values() for key in named.values()]
        return set(filter(None, [self.keys[row] for row in self._continuing] + components))

    def complete(self, products: Mapping[str, Product]) -> None:
        """Fill the arrivals in from `products`, and add each row to its product, if that is there.

        A row with the line's first reading begins its product anew, and inherits nothing of it.
        """
        arrivals, continuing = self.arrivals, self._continuing
        count, width = arrivals.values.shape
        earlier = [Product.unknown(width).readings.tobytes()] * count
        variants, labels = list(arrivals.variants), {}
        values, present = arrivals.values, arrivals.values == arrivals.values
        counts, firsts = present.sum(axis=1).tolist(), present.argmax(axis=1).tolist()
        for row, key in enumerate(self.keys):
            product = products.get(key or "")
            if row in self.built_in:
                product = self._assembled(row, product, products)
            elif product is None:
                continue
            if row in continuing or row in self.built_in:
                earlier[row] = product.readings.tobytes()
                product.variant = variants[row] = variants[row] or product.variant
                if product.labels or arrivals.labels:
                    product.labels = labels[row] = product.labels | arrivals.labels_at(row)
            else:
                product.variant = variants[row]
                if product.labels or arrivals.labels:
                    product.labels = arrivals.labels_at(row)
            if counts[row] == 1:  # as most stations report, and several times as quick
                product.readings[firsts[row]] = values.item(row, firsts[row])
            elif counts[row] == width:
                product.readings = array("d", values[row].tobytes())
            else:
                np.putmask(np.frombuffer(product.readings), present[row], values[row])
        if self.sought:
            arrivals.earlier = np.ndarray((count, width), np.float64, bytearray().join(earlier))
            arrivals.variants, arrivals.labels = variants, _relabelled(arrivals, labels)

    def _assembled(
        self, row: int, product: Product | None, products: Mapping[str, Product]
    ) -> Product:
        """The row's product, with the readings and labels of the components that the row names."""
        unknown = Product.unknown(self.arrivals.values.shape[1])
        if product is None:
            product = unknown
        elif row not in self._continuing:
            product.readings, product.variant, product.labels = unknown.readings, None, {}
        for kind, key in self.built_in[row].items():
            component = products[key]
            for column in _columns_within(self._definition, kind):
                product.readings[column] = component.readings[column]
            if product.labels.get(kind) in (None, serial_of(key)):
                product.labels = component.labels | product.labels
            else:  # it replaces another, whose labels must not outlast it
                product.labels = product.labels | component.labels
        return product


def recall(
    definition: LineDefinition,
    past: Arrivals,
    joined: Sequence[bool],
    products: Mapping[str, Product],
) -> None:
    """Add completed rows to their `products`. The `joined` ones hold all that came before them."""
    known = past.values
    if past.earlier is not None:
        known = np.where(np.isnan(known), past.earlier, known)
    for row, key in enumerate(product_keys(definition, past)):
        if product := products.get(key or ""):
            readings = known[row]
            if not joined[row]:
                readings = np.where(np.isnan(readings), product.readings, readings)
            product.readings = array("d", readings.tobytes())
            product.variant, product.labels = past.variants[row], past.labels_at(row)


def _columns_within(definition: LineDefinition, kind: str) -> set[int]:
    """Those of a component, and of the components that it holds in turn."""
    columns: set[int] = set()
    kinds = [kind]
    for each in kinds:
        columns.update(definition.joins[each])
        for stage in {definition.stage_of[column] for column in definition.joins[each]}:
            kinds += [inner for inner in definition.stages[stage].joins if inner not in kinds]
    return columns


def _relabelled(arrivals: Arrivals, by_row: dict[int, dict[str, str]]) -> dict[str, Texts]:
    columns = {name: list(column) for name, column in arrivals.labels.items()}
    for row, labels in by_row.items():
        for name, text in labels.items():
            if name not in columns:
                columns[name] = [None] * len(arrivals)
            columns[name][row] = text
    return columns
