"""The service's store behind `app.monitoring.product_join`: Postgres, with a cache in front."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any
from weakref import WeakSet

from app.log.live import LiveLine
from app.log.stored import COLUMNS
from app.monitoring.arrivals import Arrivals
from app.monitoring.product_join import Join, Product, recall, serial_of
from app.stores.postgres import Driver

CACHE_BYTES = 32_000_000
_ENTRY_BYTES = 400
"""What an entry costs besides its readings and labels."""
_LABEL_BYTES = 150
_PAGE = 5_000

# An arrival that continued a product holds all that came before it, so the search ends at the
# newest such, unless a component may have the same serial. The limit is for a "product" that is
# really a batch number, on a million rows.
_HISTORY = f"""
    SELECT new.line_id, past.*
    FROM unnest($1::int8[], $2::text[], $3::bool[]) AS new(line_id, product, shared), LATERAL (
        SELECT {COLUMNS} FROM arrivals
        WHERE line_id = new.line_id AND product = new.product AND position >= coalesce((
            SELECT position FROM (
                SELECT position, earlier FROM arrivals
                WHERE line_id = new.line_id AND product = new.product
                ORDER BY position DESC LIMIT 1000) newest
            WHERE earlier IS NOT NULL AND NOT new.shared LIMIT 1), 0)
        ORDER BY position DESC LIMIT 1000) past
    ORDER BY position"""


class StoredProducts:
    def __init__(self, room: int = CACHE_BYTES) -> None:
        self._room = room
        self._cache: OrderedDict[tuple[object, str], Product] = OrderedDict()
        self._cached_lines: WeakSet[LiveLine] = WeakSet()

    async def join(self, db: Driver, parts: Sequence[tuple[LiveLine, Arrivals]]) -> None:
        """Complete each line's arrivals in place."""
        work = []
        missing: dict[LiveLine, dict[str, Product]] = {}
        for live, arrivals in parts:
            join = Join(live.definition, arrivals)
            if not join.sought and live not in self._cached_lines:
                continue
            products = self._take(live, [*filter(None, join.keys), *join.sought])
            if unknown := join.sought - products.keys():
                missing[live] = {key: Product.unknown(arrivals.values.shape[1]) for key in unknown}
                products |= missing[live]
            if products:
                work.append((live, join, products))
        if missing:
            await _look_up(db, missing)
        for live, join, products in work:
            join.complete(products)
            self._put_back(live, products)

    def _take(self, live: LiveLine, keys: Iterable[str]) -> dict[str, Product]:
        products = {}
        for key in keys:
            if product := self._cache.pop((live.token, key), None):
                products[key] = product
                self._room += _cost(product)
        return products

    def _put_back(self, live: LiveLine, products: dict[str, Product]) -> None:
        self._cached_lines.add(live)
        for key, product in products.items():
            self._cache[live.token, key] = product
            self._room -= _cost(product)
        while self._room < 0:
            self._room += _cost(self._cache.popitem(last=False)[1])


async def _look_up(db: Driver, missing: dict[LiveLine, dict[str, Product]]) -> None:
    asked = [
        (live.head.id, serial, bool(live.definition.joins))
        for live, products in missing.items()
        for serial in set(map(serial_of, products))
    ]
    for start in range(0, len(asked), _PAGE):
        by_line: dict[int, list[Any]] = defaultdict(list)
        for row in await db.fetch(_HISTORY, *zip(*asked[start : start + _PAGE], strict=True)):
            by_line[row["line_id"]].append(row)
        for live, products in missing.items():
            if rows := by_line[live.head.id]:
                past = await live.archive.arrivals(db, rows, live.definition)
                recall(live.definition, past, [r["earlier"] is not None for r in rows], products)


def _cost(product: Product) -> int:
    return _ENTRY_BYTES + 8 * len(product.readings) + _LABEL_BYTES * len(product.labels)
