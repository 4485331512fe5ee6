"""Reads stored arrivals back, in the columns of whichever definition is asked for."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal

import msgspec
import numpy as np

from app.log.packing import unpack
from app.monitoring.arrivals import Arrivals, Texts
from app.monitoring.definition import LineDefinition
from app.problem import Problem
from app.stores.postgres import Driver
from charts.chart import Floats

COLUMNS = """position, received_at, time, product, variant, labels::text, definition_version,
    readings, earlier, corrections::text"""
_RENAMING = """
    SELECT version, document::text FROM definitions
    WHERE line_id = $1 AND document::text ~ '"renamed_from": ?"' ORDER BY version"""


class Correction(msgspec.Struct, frozen=True):
    """An entry of an arrival's `corrections`. Of several for one reading, the last counts."""

    of: Literal["readings", "earlier"]
    column: int
    """In the arrival's own definition."""
    value: float | None
    """None voids the reading."""
    time: str
    by: str | None
    comment: str | None


class Archive:
    """One line's past. Definitions never change once stored, so they are kept once read."""

    def __init__(self, line_id: int) -> None:
        self.line_id = line_id
        self._definitions: dict[int, LineDefinition] = {}
        self._renames: dict[int, dict[str, str]] | None = None

    async def definition(self, db: Driver, version: int) -> LineDefinition:
        if version not in self._definitions:
            document = await db.fetchval(
                "SELECT document::text FROM definitions WHERE line_id = $1 AND version = $2",
                self.line_id,
                version,
            )
            if document is None:
                raise LineGone
            self._definitions[version] = parse_definition(document)
            self._renames = None
        return self._definitions[version]

    async def require_line(self, db: Driver) -> None:
        """Raises `LineGone`. Ask after reading: a deleted line's rows go bit by bit."""
        if not await db.fetchval("SELECT true FROM lines WHERE id = $1", self.line_id):
            raise LineGone

    async def rows(self, db: Driver, first: int, last: int) -> list[Any]:
        """The `COLUMNS` of these positions, less any that retention has dropped."""
        rows: list[Any] = await db.fetch(
            f"SELECT {COLUMNS} FROM arrivals"
            " WHERE line_id = $1 AND position BETWEEN $2 AND $3 ORDER BY position",
            self.line_id,
            first,
            last,
        )
        return rows

    async def arrivals(
        self, db: Driver, rows: Sequence[Any], layout: LineDefinition, as_received: bool = False
    ) -> Arrivals:
        """With their corrections, unless `as_received`, which is how the charts take them."""
        continued = any(row["earlier"] is not None for row in rows)
        arrivals = Arrivals(
            products=[row["product"] for row in rows],
            times=np.array([row["time"] for row in rows], dtype=np.int64),
            variants=[row["variant"] for row in rows],
            values=await self.values(db, rows, "readings", layout),
            earlier=await self.values(db, rows, "earlier", layout) if continued else None,
            labels=_label_columns(rows, layout),
        )
        for index in () if as_received else [i for i, row in enumerate(rows) if row["corrections"]]:
            columns = await self.columns(db, rows[index]["definition_version"], layout)
            for each in corrections_of(rows[index]):
                values = arrivals.values if each.of == "readings" else arrivals.earlier
                if values is not None and columns[each.column] >= 0:
                    values[index, columns[each.column]] = (
                        np.nan if each.value is None else each.value
                    )
        return arrivals

    async def values(
        self, db: Driver, rows: Sequence[Any], column: str, layout: LineDefinition
    ) -> Floats:
        """The rows' `readings` or `earlier`, as received."""
        versions = np.array([row["definition_version"] for row in rows])
        values = np.empty((len(rows), len(layout.measurements)))
        for version in set(versions.tolist()):
            then = await self.definition(db, version)
            indices = np.flatnonzero(versions == version)
            stored = unpack([rows[i][column] for i in indices.tolist()], len(then.measurements))
            values[indices] = await self.moved(db, stored, version, layout)
        return values

    async def names(self, db: Driver, version: int) -> list[str]:
        """What that version's measurements are called now."""
        then = await self.definition(db, version)
        return [(await self._later_names(db, version, m.name))[-1] for m in then.measurements]

    async def columns(self, db: Driver, version: int, layout: LineDefinition) -> list[int]:
        """For each column of that version, its column in `layout`, or -1.

        They are matched by type, and by the newest name of the measurement that `layout` knows.
        """
        wanted = {
            (name.casefold(), m.type): column
            for column, m in enumerate(layout.measurements)
            for name in filter(None, (m.renamed_from, m.name))
        }
        found = []
        for m in (await self.definition(db, version)).measurements:
            names = [m.renamed_from or m.name, *await self._later_names(db, version, m.name)]
            known = (wanted.get((name.casefold(), m.type), -1) for name in reversed(names))
            found.append(next((column for column in known if column >= 0), -1))
        return found

    async def moved(
        self, db: Driver, values: Floats, version: int, layout: LineDefinition
    ) -> Floats:
        """From that version's columns to those of `layout`. One that it did not have is missing."""
        if await self.definition(db, version) is layout:
            return values
        targets = np.array(await self.columns(db, version, layout))
        moved = np.full((len(values), len(layout.measurements)), np.nan)
        moved[:, targets[targets >= 0]] = values[:, targets >= 0]
        return moved

    async def _later_names(self, db: Driver, version: int, name: str) -> list[str]:
        """`name` is that of a measurement in `version`, and comes first."""
        renames = self._renames
        if renames is None:
            renames = self._renames = {
                at: {
                    m.renamed_from.casefold(): m.name
                    for m in parse_definition(document).measurements
                    if m.renamed_from
                }
                for at, document in await db.fetch(_RENAMING, self.line_id)
            }
        names = [name]
        for at, renamed in renames.items():
            if at > version and names[-1].casefold() in renamed:
                names.append(renamed[names[-1].casefold()])
        return names


def corrections_of(row: Any) -> list[Correction]:
    """Of a row of `COLUMNS`, oldest first."""
    return msgspec.json.decode(row["corrections"] or "[]", type=list[Correction])


def stored_labels(row: Any) -> dict[str, str]:
    """Of a row of `COLUMNS`: its own, and those that followed its product to it."""
    labels: dict[str, str] = msgspec.json.decode(row["labels"]) if row["labels"] else {}
    return labels


def _label_columns(rows: Sequence[Any], layout: LineDefinition) -> dict[str, Texts]:
    by_row = list(map(stored_labels, rows)) if layout.labels else []
    columns = {name: [labels.get(name) for labels in by_row] for name in layout.labels}
    return {name: column for name, column in columns.items() if any(column)}


class LineGone(Problem):
    def __init__(self) -> None:
        super().__init__(404, "the line was deleted meanwhile")


@lru_cache(maxsize=2048)
def parse_definition(document: str) -> LineDefinition:
    """Lines that are defined alike share one object."""
    return LineDefinition.model_validate_json(document)
