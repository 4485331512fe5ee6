"""The metrics that need a line's chart state.

The worker that charts a line notes them in Postgres now and then. A scrape reads the notes,
since bringing every line's state up to date on the scraped worker would chart everything twice.
"""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import msgspec
import numpy as np

from app.log.charting import Charting
from app.log.draft import Draft
from app.log.head import Head
from app.log.live import LiveLine
from app.log.stored import LineGone
from app.log.writer import Writer
from app.monitoring.monitors.registry import CHARTS
from app.monitoring.status import line_status
from app.problem import Busy, NoSuchLine
from app.stores.postgres import Database, Driver, driver, json_text
from charts.chart import Floats

OVERDUE_SECONDS = 30.0
"""A note that lags this long after the line's last arrival was lost with its worker."""
LOADING_SECONDS = 2.0
"""What one scrape may spend on such lines. Prometheus drops a page that takes ten seconds."""

_KINDS = {chart: name for name, chart in CHARTS.items()}
# Rows are locked in one order, so that workers that save together cannot deadlock. A revision
# beyond the line's own is from before Postgres was restored.
_SAVE = """
    INSERT INTO standings AS old (line_id, revision, standing)
    SELECT new.* FROM unnest($1::int8[], $2::int8[], $3::text[]) AS new(line_id, revision, standing)
        JOIN lines ON lines.id = new.line_id AND lines.revision >= new.revision
    ORDER BY lines.id FOR KEY SHARE OF lines
    ON CONFLICT (line_id) DO UPDATE SET revision = excluded.revision, standing = excluded.standing
    WHERE old.revision < excluded.revision"""


class Standing(msgspec.Struct):
    """Stored as JSON under these names. All are empty while a failure has stopped the charts."""

    learning: bool | None = None
    progress: float | None = None
    ratios: dict[str, dict[str, float]] = {}
    """By kind of monitor, then by stage."""


class Note(NamedTuple):
    revision: int
    text: str

    def standing(self) -> Standing:
        return msgspec.json.decode(self.text, type=Standing)


class Standings:
    def __init__(self, database: Database, writer: Writer) -> None:
        self._database = database
        self._writer = writer
        self._changed: dict[str, None] = {}
        """Names of lines, the longest waiting first."""
        self._missed: set[str] = set()
        self._unsaved: dict[int, Note] = {}
        self._saving = asyncio.Lock()

    def committed(self, draft: Draft) -> None:
        """A line that was being charted when its turn came is noted now, while it is at rest."""
        name = draft.head.name
        if name in self._missed:
            self._missed.remove(name)
            self._note(draft.live)
        else:
            self._changed[name] = None

    async def save(self, limit: int | None = None) -> None:
        """Note the lines that have changed, or the `limit` that have waited longest."""
        async with self._saving:
            for name in list(islice(self._changed, limit)):
                del self._changed[name]
                if (live := self._writer.at_rest(name)) is None:
                    self._missed.add(name)
                else:
                    self._note(live)
                await asyncio.sleep(0)  # arrivals go first
            if self._unsaved:
                await self._store(dict(self._unsaved))

    async def make_up(self, heads: Collection[Head], notes: dict[int, Note]) -> None:
        """Add to `notes` those that no worker is going to save, as far as time allows."""
        with suppress(TimeoutError, Busy):
            async with asyncio.timeout(LOADING_SECONDS):
                for head in heads:
                    if _is_overdue(head, notes.get(head.id)):
                        with suppress(NoSuchLine, LineGone):
                            notes[head.id] = await self._writer.inspect(head, self._note)

    def _note(self, live: LiveLine) -> Note:
        note = Note(live.head.revision, json_text(_standing(live.charting)))
        self._unsaved[live.head.id] = note
        return note

    async def _store(self, notes: dict[int, Note]) -> None:
        async with self._database.connect() as connection:
            db = await driver(connection)
            await db.execute(_SAVE, list(notes), *zip(*notes.values(), strict=True))
        self._unsaved = {key: n for key, n in self._unsaved.items() if n is not notes.get(key)}


async def read_notes(db: Driver, line_ids: list[int]) -> dict[int, Note]:
    query = "SELECT line_id, revision, standing FROM standings WHERE line_id = ANY($1)"
    return {row[0]: Note(row[1], row[2]) for row in await db.fetch(query, line_ids)}


def _is_overdue(head: Head, note: Note | None) -> bool:
    if note is None:
        return True
    if note.revision >= head.revision:
        return False
    return time.time() - max(filter(None, head.last_arrivals()), default=0) >= OVERDUE_SECONDS


def _standing(charting: Charting | None) -> Standing:
    if charting is None:
        return Standing()
    definition = charting.line.definition
    status = line_status(definition, charting.state)
    ratios = {
        kind: {
            stage.name: level
            for stage, level in zip(definition.stages, levels.round(4).tolist(), strict=True)
            if level > -np.inf
        }
        for kind, levels in _levels_by_monitor(charting).items()
    }
    progress = status["learning"] and status["learning"]["progress"]
    return Standing(status["status"] == "learning", progress, ratios)


def _levels_by_monitor(charting: Charting) -> dict[str, Floats]:
    """Each stage's largest level across variants, and -inf where that kind does not watch it."""
    definition = charting.line.definition
    stage_of = np.array(definition.stage_of)
    levels: dict[str, Floats] = {}
    for variant in charting.state.variants.values():
        if variant.baseline is None:
            continue
        monitors = charting.line.baselines[variant.baseline].monitors
        for monitor, state in zip(monitors, variant.charts, strict=True):
            kind = getattr(monitor.chart, "name", _KINDS[type(monitor.chart)])
            stages = levels.setdefault(kind, np.full(len(definition.stages), -np.inf))
            # JSON has no infinity, and rounding multiplies.
            bounded = np.minimum(monitor.chart.levels(state), 1e12)
            np.fmax.at(stages, stage_of[list(monitor.columns)], bounded)
    return levels
