"""Recorded arrivals, with the columns of text that studies sort them by."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.monitoring.arrivals import Arrivals, Texts
from app.monitoring.definition import LineDefinition
from charts.chart import Ints


class CannotStudy(ValueError):
    """What was asked does not suit the line or its readings. The message says why."""


class Stretch:
    """Arrivals in their order, each with its position.

    Rows that are not `wanted`, and readings that were `voided`, only hold places in subgroups.
    """

    def __init__(
        self,
        definition: LineDefinition,
        positions: Ints,
        arrivals: Arrivals,
        wanted: NDArray[np.bool_] | None = None,
        voided: Sequence[tuple[int, int]] = (),
    ) -> None:
        self.definition = definition
        self.positions = positions
        self.arrivals = arrivals
        self.wanted = np.ones(len(positions), bool) if wanted is None else wanted
        self._voided = voided
        self._labels: dict[str, NDArray[Any]] = {}

    @cached_property
    def columns(self) -> NDArray[np.float64]:
        """The readings, with a row per measurement."""
        return np.ascontiguousarray(self.arrivals.values.T)

    @cached_property
    def received(self) -> NDArray[np.bool_]:
        """Shaped like `columns`: where a reading came, even if it was voided since."""
        received = ~np.isnan(self.columns)
        for row, column in self._voided:
            received[column, row] = True
        return received

    @cached_property
    def by_variant(self) -> dict[str, Ints]:
        """The rows of each. Rows without one are under ""."""
        if self.definition.variant_field is None:
            return {"": np.arange(len(self.positions))}
        return rows_by_text(self.arrivals.variants)

    @cached_property
    def products(self) -> NDArray[Any]:
        return np.array(self.arrivals.products, object)

    @cached_property
    def subgroup_keys(self) -> Ints:
        """Equal where `subgroup.field` is, and 0 where a row has none."""
        subgroup = self.definition.subgroup
        if subgroup is None or subgroup.field is None:
            return np.zeros(len(self.positions), np.int64)
        return np.array([hash(text or "") for text in self.arrivals.label(subgroup.field)])

    def label(self, name: str) -> NDArray[Any]:
        if name not in self._labels:
            self._labels[name] = np.array(self.arrivals.label(name), object)
        return self._labels[name]

    def read(self, column: int, variant: str) -> Ints:
        """The variant's rows that came with a reading in this column."""
        rows = self.by_variant.get(variant, np.empty(0, np.int64))
        return rows.compress(self.received[column, rows])

    def latest_variant(self, column: int) -> str | None:
        """That of the last wanted reading in this column, if there is one."""
        rows = np.flatnonzero(self.wanted & ~np.isnan(self.columns[column]))
        if not len(rows):
            return None
        return (self.definition.variant_field and self.arrivals.variants[rows[-1]]) or ""


def rows_by_text(texts: Texts) -> dict[str, Ints]:
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    coded = np.fromiter(map(codes.__getitem__, texts), np.int32, len(texts))
    parts = np.split(coded.argsort(kind="stable"), np.bincount(coded).cumsum()[:-1])
    return {text or "": rows for text, rows in zip(codes, parts, strict=False)}


def known_labels(definition: LineDefinition) -> str:
    if not definition.labels:
        return "the line has no labels, which label_fields would name"
    return f"the line's labels are {', '.join(definition.labels)}"


def column_named(definition: LineDefinition, name: str) -> int:
    names = [measurement.name for measurement in definition.measurements]
    for column, each in enumerate(names):
        if each.casefold() == name.casefold():
            return column
    raise CannotStudy(f'there is no measurement "{name}"; the line has {", ".join(names[:30])}')
