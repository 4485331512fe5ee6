"""Looks over every line for silent stages.

Each worker looks, without locks. What it finds it judges again in the line's turn, where another
worker's notice or a new reading would show, so a silence is reported once.
"""

import time
from array import array
from collections import defaultdict
from contextlib import suppress

from sqlalchemy import delete, insert, select
from sqlalchemy.ext.asyncio import AsyncConnection

from app.events.stream import moment
from app.log.draft import Draft
from app.log.stored import parse_definition
from app.problem import NoSuchLine, Unavailable
from app.runtime import Runtime
from app.silence.judging import Expectation, Turn
from app.silence.tables import silences
from app.stores.postgres import Driver, driver

_DEFINITIONS = """
    SELECT line_id, version, created_at, document::text
    FROM definitions JOIN unnest($1::int8[], $2::int4[]) AS wanted(line_id, version)
        USING (line_id, version)"""
_DEFINITIONS_PER_LOOK = 100
"""Parsing them takes a while, and a starting worker has arrivals to attend to."""


class Watch:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._expected: dict[int, Expectation] = {}
        self._listening_since: float | None = None
        self._troubled = False

    async def look(self) -> None:
        # Only a change counts: if no gateway comes back, nothing ever shows that writing works.
        troubled = self._runtime.writer.troubled
        if self._listening_since is None or troubled != self._troubled:
            self._listening_since, self._troubled = time.time(), troubled
        try:
            for name in await self._lines_with_news():
                with suppress(NoSuchLine):
                    await self._runtime.writer.change(name, self._report)
        except Unavailable:
            self._listening_since = None
            raise

    async def _lines_with_news(self) -> list[str]:
        silent: defaultdict[int, dict[str, float | None]] = defaultdict(dict)
        async with self._runtime.database.connect() as connection:
            db = await driver(connection)
            rows = await db.fetch("SELECT id, definition_version, name, stage_times FROM lines")
            await self._read_definitions(db, {row[0]: row[1] for row in rows})
            for line_id, stage, last in await db.fetch("TABLE silences"):
                silent[line_id][stage] = last
        return [
            name
            for line_id, version, name, times in rows
            if self._turns(line_id, version, times, silent[line_id])
        ]

    async def _read_definitions(self, db: Driver, versions: dict[int, int]) -> None:
        known = {key: e for key, e in self._expected.items() if versions.get(key) == e.version}
        self._expected = known
        if wanted := [key for key in versions if key not in known][:_DEFINITIONS_PER_LOOK]:
            rows = await db.fetch(_DEFINITIONS, wanted, [versions[key] for key in wanted])
            for line_id, version, created_at, document in rows:
                definition = parse_definition(document)
                known[line_id] = Expectation.of(definition, version, created_at.timestamp())

    def _turns(
        self, line_id: int, version: int, times: bytes, silent: dict[str, float | None]
    ) -> list[Turn]:
        expected, now = self._expected.get(line_id), time.time()
        if expected is None or expected.version != version:
            return []
        return expected.turns(array("d", times), silent, now, self._listening_since or now)

    async def _report(self, connection: AsyncConnection, draft: Draft) -> None:
        head = draft.head
        own = silences.c.line_id == head.id
        rows = await connection.execute(select(silences).where(own))
        silent = {row.stage: row.last_arrival for row in rows}
        turns = self._turns(head.id, head.definition_version, head.stage_times, silent)
        if ended := [turn.stage for turn in turns if not turn.active]:
            await connection.execute(delete(silences).where(own, silences.c.stage.in_(ended)))
        if begun := [(head.id, turn.stage, turn.last_arrival) for turn in turns if turn.active]:
            await connection.execute(insert(silences).values(begun))
        for turn in turns:
            notice = {"kind": "silent", "position": head.position, **turn._asdict()}
            notice["last_arrival"] = turn.last_arrival and moment(turn.last_arrival)
            draft.add_notice(notice)
