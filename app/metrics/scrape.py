"""Gathers one page of metrics."""

import asyncio
from collections import Counter
from collections.abc import Collection
from itertools import accumulate

from sqlalchemy.ext.asyncio import AsyncConnection

from app.alarms.counts import AlarmCounts, alarm_counts
from app.log.head import Head, read_heads
from app.metrics.exposition import Page
from app.metrics.standings import Standing, Standings, read_notes
from app.metrics.tallies import BOUNDS, Tallies, Tally, read_tallies
from app.notify.conditions import active_notices
from app.notify.shelves import shelves_in_force
from app.notify.targets import list_targets
from app.runtime import Runtime
from app.sources.store import list_sources
from app.stores.postgres import Driver, driver

_LINES_PER_TURN = 10
_BUCKETS = (*map(str, BOUNDS), "+Inf")
_STAGES = """
    SELECT line_id, version, ARRAY(SELECT json_array_elements(document -> 'stages') ->> 'name')
    FROM definitions JOIN unnest($1::int8[], $2::int4[]) AS wanted(line_id, version)
        USING (line_id, version)"""


class Scraper:
    def __init__(self, runtime: Runtime) -> None:
        self.tallies = Tallies(runtime.database)
        self.standings = Standings(runtime.database, runtime.writer)
        self._database = runtime.database
        self._stages: dict[tuple[int, int], list[str]] = {}
        """Their names, by line id and version of the definition."""

    async def save(self, limit: int | None = None) -> None:
        """Pass on what only this worker knows, for all its lines or for `limit` of them."""
        await self.tallies.save(limit)
        await self.standings.save(limit)

    async def page(self, visible: Collection[str] | None) -> Page:
        await self.save()
        page = Page()
        async with self._database.connect() as connection:
            db = await driver(connection)
            heads = await read_heads(db, visible)
            ids = [head.id for head in heads]
            stages = await self._stage_names(db, heads, keep_others=visible is not None)
            tallies, notes = await read_tallies(db, ids), await read_notes(db, ids)
            # Read last, so that a line that is deleted meanwhile is missing from these.
            alarms = await alarm_counts(db, ids)
            await _add_shelves(page, connection, visible, heads)
            await _add_notices(page, connection, visible)
            if visible is None:
                await _add_targets(page, connection)
                await _add_sources(page, connection)
        heads = [head for head in heads if head.id in alarms]
        await self.standings.make_up(heads, notes)
        for number, head in enumerate(heads):
            _add_requests(page, head, tallies[head.id])
            _add_alarms(page, head, alarms[head.id])
            named = {stage for alarm in alarms[head.id].active for stage in alarm.stages}
            _add_stages(page, head, stages[_version(head)], named)
            if head.id in notes:
                _add_standing(page, head, notes[head.id].standing())
            if number % _LINES_PER_TURN == 0:
                await asyncio.sleep(0)  # arrivals go first
        return page

    async def _stage_names(
        self, db: Driver, heads: list[Head], keep_others: bool
    ) -> dict[tuple[int, int], list[str]]:
        wanted = {_version(head) for head in heads}
        known = {key: names for key, names in self._stages.items() if keep_others or key in wanted}
        if missing := wanted - known.keys():
            rows = await db.fetch(_STAGES, *zip(*missing, strict=True))
            known |= {(line_id, version): names for line_id, version, names in rows}
        self._stages = known
        return known


def _version(head: Head) -> tuple[int, int]:
    return head.id, head.definition_version


def _add_requests(page: Page, head: Head, tally: Tally) -> None:
    line = head.name
    page.add("arrivals_total", head.position, line=line)
    page.add("uncharted_arrivals", head.position - head.charted, line=line)
    page.add("duplicates_total", tally.duplicates, line=line)
    page.add("rejected_rows_total", tally.rejected, line=line)
    page.add("bad_quality_values_total", tally.bad_quality, line=line)
    buckets = dict(zip(_BUCKETS, accumulate(tally.buckets), strict=True))
    page.add_histogram("decision_seconds", buckets, tally.seconds, line=line)


def _add_alarms(page: Page, head: Head, alarms: AlarmCounts) -> None:
    line = head.name
    page.add("alarms_opened_total", alarms.opened, line=line)
    page.add("alarm_active", int(bool(alarms.active)), line=line)
    page.add("alarm_unacknowledged", int(not all(a.acknowledged for a in alarms.active)), line=line)
    kinds, by_stage = Counter[tuple[str, str, str]](), Counter[tuple[str, str, str]]()
    for alarm in alarms.active:
        seen = "true" if alarm.acknowledged else "false"
        kinds[alarm.priority, seen, "standing" if alarm.standing else "fresh"] += 1
        by_stage.update((alarm.priority, seen, stage) for stage in alarm.stages)
    for metric, label, counts in (
        ("active_alarms", "state", kinds),
        ("stage_alarms", "stage", by_stage),
    ):
        for (priority, seen, value), count in counts.items():
            page.add(
                metric, count, line=line, priority=priority, acknowledged=seen, **{label: value}
            )
    page.add("monitor_failed", int(head.failure is not None), line=line)


def _add_stages(page: Page, head: Head, stages: list[str], named: Collection[str]) -> None:
    line = head.name
    times = zip(stages, head.last_arrivals(), strict=True)
    heard = {stage: int(when) for stage, when in times if when is not None}
    page.add_by_stage("stage_in_alarm", {stage: int(stage in named) for stage in stages}, line=line)
    page.add_by_stage("stage_last_arrival_timestamp_seconds", heard, line=line)
    if heard:
        page.add("last_arrival_timestamp_seconds", max(heard.values()), line=line)


def _add_standing(page: Page, head: Head, standing: Standing) -> None:
    line = head.name
    if standing.learning is not None:
        page.add("learning", int(standing.learning), line=line)
    if standing.progress is not None:
        page.add("learning_progress_ratio", standing.progress, line=line)
    for kind, ratios in standing.ratios.items():
        page.add_by_stage("stage_statistic_ratio", ratios, line=line, monitor=kind)


async def _add_shelves(
    page: Page, connection: AsyncConnection, visible: Collection[str] | None, heads: list[Head]
) -> None:
    shelves = await shelves_in_force(connection, visible)
    whole = {shelf.line for shelf in shelves if shelf.stage is None}
    for head in heads:
        page.add("line_shelved", int(head.name in whole), line=head.name)
    for shelf in shelves:
        if shelf.stage is not None:
            page.add_by_stage("stage_shelved", {shelf.stage: 1}, line=shelf.line)


async def _add_notices(
    page: Page, connection: AsyncConnection, visible: Collection[str] | None
) -> None:
    notices = await active_notices(connection, visible)
    counts = Counter((each["line"], each.get("stage") or "", each["kind"]) for each in notices)
    for (line, stage, kind), count in counts.items():
        page.add("active_notices", count, line=line, kind=kind, stage=stage)


async def _add_targets(page: Page, connection: AsyncConnection) -> None:
    for target in await list_targets(connection):
        name = target["name"]
        page.add("target_failing", int(target["problem"] is not None), target=name)
        page.add("target_pending_messages", target["pending"], target=name)
        page.add("target_abandoned_messages_total", target["abandoned"], target=name)


async def _add_sources(page: Page, connection: AsyncConnection) -> None:
    for source in await list_sources(connection):
        labels = {"source": source["name"], "line": source["line"]}
        page.add("source_up", int(source["connected"] and not source["problem"]), **labels)
        page.add("source_messages_total", source["received"], **labels)
        page.add("source_gaps_total", source["gaps"], **labels)
