"""An alarm's suspects: the products that passed a faulty stage during its fault.

This is the one rule, for an alarm's list of products and for the search by product. Each finding
counts by itself, from its onset to its end, among the arrivals of its own station. So it does not
matter how far apart the stations are, or how late one of them reports. An assembly that holds a
suspect is one too.
"""

from collections.abc import AsyncIterator, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    FromClause,
    Row,
    Select,
    and_,
    case,
    false,
    func,
    literal,
    or_,
    select,
    true,
    union_all,
)
from sqlalchemy.dialects.postgresql import aggregate_order_by
from sqlalchemy.ext.asyncio import AsyncConnection

from app.log import genealogy
from app.log.head import Head
from app.log.packing import unpack
from app.log.replay import PAGE
from app.log.stored import COLUMNS, Archive, stored_labels
from app.monitoring.arrivals import format_time
from app.monitoring.definition import LineDefinition
from app.monitoring.learning import stages_read
from app.stores.postgres import Database, driver
from app.stores.tables import arrivals

_ROLES = ("stream", "lot", "tool")
_ROWS = f"SELECT {COLUMNS} FROM arrivals WHERE line_id = $1 AND position = ANY($2) ORDER BY 1"


class Passage(NamedTuple):
    """The arrivals that one finding touched."""

    first: int
    last: int
    variant: str | None
    labels: dict[str, str]
    station: dict[int, list[int]]
    """By version of the definition, the columns that the faulty stage's station reports."""
    field: str
    """The product field of that stage."""

    def covers(self, rows: FromClause) -> ColumnElement[bool]:
        """A row that does not say its stream, lot or tool may have been of the faulty one."""
        conditions = [rows.c.position.between(self.first, self.last), _reads(rows, self.station)]
        if self.variant is not None:
            conditions.append(func.coalesce(rows.c.variant, "") == self.variant)
        for name, value in self.labels.items():
            conditions.append(func.coalesce(rows.c.labels[name].astext, value) == value)
        return and_(*conditions)


class Suspects:
    """Of one alarm."""

    def __init__(
        self, archive: Archive, definitions: dict[int, LineDefinition], passages: list[Passage]
    ) -> None:
        self._archive, self._definitions, self._passages = archive, definitions, passages
        self._definition = definitions[max(definitions)]

    @classmethod
    async def of(
        cls, connection: AsyncConnection, archive: Archive, head: Head, alarm: Row[Any]
    ) -> "Suspects":
        db, findings = await driver(connection), alarm.document["findings"]
        onsets = [finding["onset"]["position"] for finding in findings]
        first_rows = {row["position"]: row for row in await db.fetch(_ROWS, head.id, onsets)}
        oldest = first_rows[min(onsets)]["definition_version"] if min(onsets) in first_rows else 1
        versions = range(min(oldest, head.definition_version), head.definition_version + 1)
        definitions = {version: await archive.definition(db, version) for version in versions}
        passages = []
        for finding, onset in zip(findings, onsets, strict=True):
            ended = finding.get("ended")
            last = ended["position"] if ended else alarm.cleared or head.position
            variant = finding.get("variant") or alarm.document["variant"]
            passages.append(_passage(definitions, finding, first_rows.get(onset), variant, last))
        return cls(archive, definitions, passages)

    @property
    def fields(self) -> list[str]:
        """The members of an entry that a table shows before its `labels`."""
        return ["position", "product", "time", "variant"] + ["field"] * bool(self._definition.joins)

    @property
    def labels(self) -> list[str]:
        every = (name for each in self._definitions.values() for name in each.labels)
        return list(dict.fromkeys(every))

    async def positions(self, connection: AsyncConnection) -> list[int]:
        """Of each suspect's first arrival that makes it one, in order."""
        found = union_all(*self._arrivals()).subquery()
        unnamed = case((found.c.product.is_(None), found.c.position))
        first = select(func.min(found.c.position).label("position"))
        each = first.group_by(found.c.field, found.c.product, unnamed).subquery()
        ordered = func.array_agg(aggregate_order_by(each.c.position, each.c.position))
        return await connection.scalar(select(ordered)) or []

    async def include(self, connection: AsyncConnection, products: Collection[str]) -> bool:
        return bool(await connection.scalar(select(union_all(*self._arrivals(products)).exists())))

    async def pages(
        self, database: Database, positions: Sequence[int]
    ) -> AsyncIterator[list[dict[str, Any]]]:
        """Their entries. No connection is held while the caller has a page."""
        archive = self._archive
        for start in range(0, len(positions), PAGE):
            async with database.connect() as connection:
                db = await driver(connection)
                rows = await db.fetch(_ROWS, archive.line_id, positions[start : start + PAGE])
                page = list(map(_entry, rows))
                if self._definition.joins and rows:
                    serials = await genealogy.serials(db, archive, self._definition, rows)
                    for entry, serial in zip(page, serials, strict=True):
                        entry["field"] = serial and serial.field
                await archive.require_line(db)
            yield page

    def _arrivals(self, products: Collection[str] | None = None) -> Iterator[Select[Any, Any, str]]:
        """The position, product and product field of each arrival that makes a suspect."""
        line_id = self._archive.line_id
        for field in dict.fromkeys(passage.field for passage in self._passages):
            passages = [each for each in self._passages if each.field == field]
            own = arrivals.alias()
            touched = (own.c.line_id == line_id) & or_(*(each.covers(own) for each in passages))
            parts = select(own.c.position, own.c.product, literal(field).label("field"))
            yield parts.where(touched, true() if products is None else own.c.product.in_(products))
            if field not in self._definition.joins:
                continue
            # OFFSET 0 keeps Postgres to the one index, or it may compare every pair of arrivals.
            every = arrivals.alias()
            if products is None:
                holds = every.c.labels.contains(func.jsonb_build_object(field, own.c.product))
                holder = select(every).where(holds).offset(0).correlate(own).lateral()
                pairs = own.join(holder, true())
            else:
                asked = (every.c.line_id == line_id) & every.c.product.in_(products)
                holder = select(every).where(asked).offset(0).lateral()
                pairs = own.join(holder, own.c.product == holder.c.labels[field].astext)
            for other in sorted(set(_product_fields(self._definition)) - {field}):
                columns = {
                    version: _columns(each, _stages_of_field(each, other))
                    for version, each in self._definitions.items()
                }
                found = select(holder.c.position, holder.c.product, literal(other))
                yield found.select_from(pairs).where(
                    touched, holder.c.line_id == line_id, _reads(holder, columns)
                )


def _passage(
    definitions: dict[int, LineDefinition],
    finding: dict[str, Any],
    first_row: Any,
    variant: str | None,
    last: int,
) -> Passage:
    """The station is whatever reported with the faulty stage at the onset.

    Where a row has the whole product, one without a reading at that stage passed it unmeasured.
    """
    places = {version: _place(each, finding) for version, each in definitions.items()}
    version = next((v for v, place in places.items() if place is not None), min(places))
    named, stage = definitions[version], places[version] or 0
    stages = {stage}
    if first_row is not None and first_row["definition_version"] == version:
        read = stages_read(named, unpack([first_row["readings"]], len(named.measurements)))[0]
        stages = set(read.nonzero()[0].tolist()) if read[stage] else stages
    names = {named.stages[index].name for index in stages}
    station = {}
    for version, each in definitions.items():
        kept = [index for index, other in enumerate(each.stages) if other.name in names]
        is_renamed = len(kept) < len(names) and each.stage_of == named.stage_of
        station[version] = _columns(each, stages if is_renamed else kept)
    roles = zip(_ROLES, named.stages[stage].roles, strict=True)
    # A stream's fault may outlast the tool that it began with, so the first role alone counts.
    labels = [(field, finding[role]) for role, field in roles if field and finding.get(role)][:1]
    return Passage(
        first=finding["onset"]["position"],
        last=last,
        variant=(variant or "") if named.variant_field else None,
        labels=dict(labels),
        station=station,
        field=_product_fields(named)[stage],
    )


def _place(definition: LineDefinition, finding: dict[str, Any]) -> int | None:
    column = definition.column_of.get(finding["measurement"])
    return None if column is None else definition.stage_of[column]


def _product_fields(definition: LineDefinition) -> list[str]:
    """By stage. One that is no component's is the line's own, whatever the stage calls it."""
    fields = (stage.product_field for stage in definition.stages)
    return [f if f and f in definition.joins else definition.product_field for f in fields]


def _stages_of_field(definition: LineDefinition, field: str) -> list[int]:
    return [index for index, own in enumerate(_product_fields(definition)) if own == field]


def _columns(definition: LineDefinition, stages: Collection[int]) -> list[int]:
    return [column for column, stage in enumerate(definition.stage_of) if stage in stages]


def _reads(rows: FromClause, columns: dict[int, list[int]]) -> ColumnElement[bool]:
    """Whether a row has a reading in any of these columns, which go by version."""
    tests = {
        version: or_(
            false(),
            *(
                func.get_byte(rows.c.readings, at).op("&")(bits) > 0
                for at, bits in _presence(own).items()
            ),
        )
        for version, own in columns.items()
    }
    return case(tests, value=rows.c.definition_version, else_=false())


def _presence(columns: Iterable[int]) -> dict[int, int]:
    """By byte of a row from `app.log.packing.pack`, the bits that say these readings are there."""
    masks: dict[int, int] = {}
    for column in columns:
        masks[1 + column // 8] = masks.get(1 + column // 8, 0) | 0x80 >> column % 8
    return masks


def _entry(row: Any) -> dict[str, Any]:
    return {
        "position": row["position"],
        "product": row["product"],
        "time": format_time(row["time"]),
        "variant": row["variant"],
        "labels": stored_labels(row),
    }
