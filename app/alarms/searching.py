"""The search for alarms, with what takes more than one query: by product, and every page."""

from collections.abc import AsyncIterator, Collection
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Row
from sqlalchemy.ext.asyncio import AsyncConnection

from app.alarms.store import Search, search_alarms
from app.alarms.suspects import Suspects
from app.log.head import Head, read_heads
from app.log.stored import Archive
from app.stores.postgres import Database, Driver, driver

PAGE = 1_000
_MOST_SPELLINGS = 20

# Walks the index of products a letter at a time, so that no second index slows the arrivals.
_SPELLINGS = """
    WITH RECURSIVE begun (line_id, size, prefix) AS (
        SELECT unnest($1::int8[]), 0, '' COLLATE "C"
        UNION ALL
        SELECT line_id, size + 1, prefix || letter
        FROM begun JOIN unnest($2::int4[], $3::text[]) AS letters (place, letter) ON place = size
        WHERE starts_with((
            SELECT min(product) FROM arrivals
            WHERE line_id = begun.line_id AND product >= prefix || letter), prefix || letter))
    SELECT line_id, prefix FROM begun WHERE size = $4
        AND EXISTS (SELECT FROM arrivals WHERE line_id = begun.line_id AND product = prefix)
    ORDER BY line_id, prefix"""
_LABELS = """
    SELECT DISTINCT labels::text FROM arrivals
    WHERE line_id = $1 AND product = $2 AND labels IS NOT NULL"""


class _Product(NamedTuple):
    """On one line."""

    head: Head
    archive: Archive
    spellings: list[str]


async def spellings(db: Driver, line_ids: Collection[int], typed: str) -> dict[int, list[str]]:
    """By line, the product with this id, or else those that differ from it in letter case only."""
    letters = [
        (place, letter)
        for place, own in enumerate(typed)
        for letter in {own, own.lower(), own.upper()}
    ]
    found: dict[int, list[str]] = {}
    places, choices = zip(*letters, strict=True)
    for line_id, product in await db.fetch(_SPELLINGS, list(line_ids), places, choices, len(typed)):
        found.setdefault(line_id, []).append(product)
    return {
        line_id: [typed] if typed in own else own[:_MOST_SPELLINGS]
        for line_id, own in found.items()
    }


async def find_alarms(
    connection: AsyncConnection, search: Search, product: str | None, limit: int
) -> list[Row[Any]]:
    """With `product`, only the alarms of which it is a suspect."""
    if not product:
        return await search_alarms(connection, search, limit)
    db = await driver(connection)
    heads = {
        h.id: h for h in await read_heads(db) if search.lines is None or h.name in search.lines
    }
    products, serials = {}, {}
    for line_id, own in (await spellings(db, heads, product)).items():
        products[line_id] = _Product(heads[line_id], Archive(line_id), own)
        serials[line_id] = [*own, *await _components(db, products[line_id])]
    search = replace(search, serials=serials)
    found: list[Row[Any]] = []
    while True:
        near = await search_alarms(connection, search, limit)
        for alarm in near:
            head, archive, own = products[alarm.line_id]
            suspects = await Suspects.of(connection, archive, head, alarm)
            if await suspects.include(connection, own):
                found.append(alarm)
            if len(found) == limit:
                return found
        if len(near) < limit:
            return found
        search = replace(search, cursor=near[-1].id)


async def every_page(
    database: Database, search: Search, product: str | None
) -> AsyncIterator[list[Row[Any]]]:
    while True:
        async with database.connect() as connection:
            page = await find_alarms(connection, search, product, PAGE)
        yield page
        if len(page) < PAGE:
            return
        search = replace(search, cursor=page[-1].id)


async def _components(db: Driver, product: _Product) -> set[str]:
    """The serials of all that it holds, or once held."""
    definition = await product.archive.definition(db, product.head.definition_version)
    serials = set()
    for spelling in product.spellings if definition.joins else ():
        for (text,) in await db.fetch(_LABELS, product.head.id, spelling):
            labels = msgspec.json.decode(text)
            serials |= {labels[field] for field in definition.joins if field in labels}
    return serials
