"""What became of each line's requests: counted in memory, and added to Postgres now and then.

So the counts are the same on every worker and replica, outlive a restart, and go with their line.
"""

import asyncio
from bisect import bisect_left
from collections import defaultdict
from itertools import islice

from msgspec import Struct, field

from app.runtime import Ingested
from app.stores.postgres import Database, Driver, driver, json_text

BOUNDS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)
"""Of the latency buckets, in seconds. Stored counts follow them, so a change needs a migration."""

# Rows are locked in one order, so that workers that save together cannot deadlock.
# Alarms are kept for ever, so a running count spares a scrape from counting them all.
_ADD = """
    INSERT INTO tallies AS old (line_id, duplicates, rejected, bad_quality, seconds, buckets)
    SELECT lines.id, duplicates, rejected, bad_quality, seconds, buckets
    FROM json_each($1::text::json) AS each JOIN lines ON lines.id = each.key::int8,
        json_populate_record(NULL::tallies, each.value)
    ORDER BY lines.id FOR KEY SHARE OF lines
    ON CONFLICT (line_id) DO UPDATE SET
        duplicates = old.duplicates + excluded.duplicates,
        rejected = old.rejected + excluded.rejected,
        bad_quality = old.bad_quality + excluded.bad_quality,
        seconds = old.seconds + excluded.seconds,
        buckets = ARRAY(SELECT a + b FROM unnest(old.buckets, excluded.buckets) AS pair(a, b)),
        (alarms, last_alarm) = (
            SELECT old.alarms + count(*), coalesce(max(id), old.last_alarm) FROM alarms
            WHERE line_id = old.line_id AND id > old.last_alarm)"""


class Tally(Struct):
    duplicates: int = 0
    rejected: int = 0
    bad_quality: int = 0
    seconds: float = 0.0
    buckets: list[int] = field(default_factory=lambda: [0] * (len(BOUNDS) + 1))
    """Requests by latency. Each is in one bucket only."""


class Tallies:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._counting: defaultdict[int, Tally] = defaultdict(Tally)
        self._unsaved: dict[int, Tally] = {}
        self._saving = asyncio.Lock()

    def observe(self, request: Ingested) -> None:
        tally = self._counting[request.line_id]
        tally.duplicates += request.duplicates
        tally.rejected += request.rejected
        tally.bad_quality += request.bad_quality
        tally.seconds += request.seconds
        tally.buckets[bisect_left(BOUNDS, request.seconds)] += 1

    async def save(self, limit: int | None = None) -> None:
        """Every line's counts, or those of the `limit` lines that have waited longest.

        Counts that an outage kept back go with the next call.
        """
        async with self._saving:
            await self._save_unsaved()
            for line_id in list(islice(self._counting, limit)):
                self._unsaved[line_id] = self._counting.pop(line_id)
            await self._save_unsaved()

    async def _save_unsaved(self) -> None:
        if self._unsaved:
            async with self._database.connect() as connection:
                await (await driver(connection)).execute(_ADD, json_text(self._unsaved))
                self._unsaved = {}


async def read_tallies(db: Driver, line_ids: list[int]) -> defaultdict[int, Tally]:
    query = f"SELECT line_id, {', '.join(Tally.__struct_fields__)} FROM tallies"
    rows = await db.fetch(f"{query} WHERE line_id = ANY($1)", line_ids)
    return defaultdict(Tally, {row[0]: Tally(*row[1:]) for row in rows})
