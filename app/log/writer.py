"""One queue per line, and the rounds in which what waits together is committed together."""

import asyncio
import logging
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Awaitable, Callable, Iterable, Sequence
from enum import Enum
from typing import Any, TypeVar

from sqlalchemy.ext.asyncio import AsyncConnection

from app.log.commit import commit
from app.log.draft import Draft
from app.log.head import Head, lock_heads, read_head
from app.log.intake import Intake
from app.log.jobs import BATCH_BYTES, SMALL_BYTES, Action, Job, Look, Outcome, Receipt, Submission
from app.log.live import LiveLine, bring_up
from app.log.snapshots import Snapshots
from app.monitoring.definition import MAX_MEASUREMENTS
from app.problem import Busy, NoSuchLine, Problem, Unavailable
from app.stores.postgres import Database, Driver, driver

T = TypeVar("T")

MAX_LIVE_LINES = 2_000
ROUND_BYTES = 2_000_000
CONTENDED_SECONDS = 5.0

logger = logging.getLogger(__name__)


class Lane(Enum):
    SHARED = "Lines that we wrote last: one statement, which fails for those that moved on."
    BATCHES = "The same, apart, so that a single product never waits for a batch to be stored."
    CONTENDED = "Lines that other workers write too: locked first, so that nobody starves."
    ALONE = "One line with slow work: loading it, a command, a large request or a long diagnosis."


_ROUNDS = {Lane.SHARED: 2, Lane.BATCHES: 2, Lane.CONTENDED: 1, Lane.ALONE: 3}
POOLED_CONNECTIONS = _ROUNDS[Lane.CONTENDED] + _ROUNDS[Lane.ALONE]


class Writer:
    def __init__(
        self, database: Database, snapshots: Snapshots, intake: Intake, max_queued: int
    ) -> None:
        self.listeners: list[Callable[[Draft], None]] = []
        """Told of each line's part in a commit, before anything else touches that line."""
        self.troubled = False
        """Whether the last attempt to commit met an outage."""
        self.taking_since = time.monotonic()
        """The start, or the last outage: before it, senders may have tried in vain."""
        self._database = database
        self._snapshots = snapshots
        self._intake = intake
        self._max_queued = max_queued
        self._queued = 0
        self._queues: dict[str, deque[Job]] = {}
        self._lines: OrderedDict[str, LiveLine] = OrderedDict()
        """Lines at rest. A round takes its lines out, and puts back those that it committed."""
        self._contended: dict[str, float] = {}
        self._waiting: dict[Lane, deque[str]] = {lane: deque() for lane in Lane}
        self._running: Counter[Lane] = Counter()
        self._rounds: set[asyncio.Task[None]] = set()
        self._scheduled = False

    def submit(self, name: str, submission: Submission) -> asyncio.Future[Receipt]:
        """Queue it for `Intake.take_in`. The receipt comes once it is committed."""
        return self._enqueue(name, Job(submission, submission.effort()))

    async def change(
        self, name: str, action: Callable[[AsyncConnection, Draft], Awaitable[T]]
    ) -> T:
        """Run `action` in the line's turn, in a transaction that also commits the draft."""
        outcome: T = await self._enqueue(name, Job(Action(action)))
        return outcome

    async def inspect(self, head: Head, look: Callable[[LiveLine], T]) -> T:
        """What `look` makes of the line's committed state, as of `head` or later.

        It must change nothing, and keep no part of the state: that is changed in place.
        """
        live = self._lines.get(head.name)
        if live is not None and live.is_at(head):
            return look(live)
        outcome: T = await self._enqueue(head.name, Job(Look(look)))
        return outcome

    def at_rest(self, name: str) -> LiveLine | None:
        """The line as this worker last saw it, unless a round has it. Valid until an `await`."""
        return self._lines.get(name)

    def forget(self, name: str) -> None:
        self._lines.pop(name, None)
        self._contended.pop(name, None)

    async def drain(self) -> None:
        while self._queues:
            await asyncio.sleep(0.01)

    def _enqueue(self, name: str, job: Job) -> asyncio.Future[Any]:
        if self._queued >= self._max_queued:
            raise Busy(
                f"{self._max_queued:,} requests are waiting, which is the limit (max_queued); "
                "send this one again shortly"
            )
        self._queued += 1
        if name in self._queues:
            self._queues[name].append(job)
        else:
            self._queues[name] = deque([job])
            self._line_up(name)
        return job.future

    def _line_up(self, name: str) -> None:
        live = self._lines.get(name)
        if live is None or not _shares(self._queues[name][0]) or live.is_slow():
            lane = Lane.ALONE
        elif self._contended.get(name, 0.0) > time.monotonic():
            lane = Lane.CONTENDED
        else:
            lane = Lane.BATCHES if _is_batch(self._queues[name][0]) else Lane.SHARED
        self._waiting[lane].append(name)
        self._schedule()

    def _schedule(self) -> None:
        if not self._scheduled:
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._dispatch)

    def _dispatch(self) -> None:
        self._scheduled = False
        for lane, waiting in self._waiting.items():
            while waiting and self._running[lane] < _ROUNDS[lane]:
                self._running[lane] += 1
                task = asyncio.create_task(self._round(lane, self._gather(lane)))
                self._rounds.add(task)
                task.add_done_callback(self._rounds.discard)

    def _gather(self, lane: Lane) -> dict[str, list[Job]]:
        work: dict[str, list[Job]] = {}
        room, waiting = ROUND_BYTES, self._waiting[lane]
        while waiting and room > 0 and not (work and lane is Lane.ALONE):
            name = waiting.popleft()
            queue = self._queues[name]
            jobs = work[name] = [queue.popleft()]
            weight = self._weight(name)
            room -= jobs[0].size * weight
            while queue and room > 0 and _shares(jobs[0]) and _shares(queue[0]):
                if lane is Lane.SHARED and _is_batch(queue[0]):
                    break
                jobs.append(queue.popleft())
                room -= jobs[-1].size * weight
        return work

    def _weight(self, name: str) -> int:
        """However few readings a row has, it takes room for all of its line's measurements."""
        live = self._lines.get(name)
        width = MAX_MEASUREMENTS if live is None else len(live.definition.measurements)
        return max(1, width // 16)

    async def _round(self, lane: Lane, work: dict[str, list[Job]]) -> None:
        try:
            await self._attempt(lane, work)
        except Unavailable as error:
            self.troubled, self.taking_since = True, time.monotonic()
            self._finish(_all(work), error)
            self._turn_away(work, error)
        except Exception as error:  # of several lines, each tries again, and only the culprit fails
            if len(work) == 1:
                self._finish(_all(work), error)
            elif not isinstance(error, Problem):
                logger.exception("A shared commit failed")
        finally:
            self._running[lane] -= 1
            for name, jobs in work.items():
                queue = self._queues[name]
                while jobs:
                    if not (job := jobs.pop()).finished:
                        queue.appendleft(job)
                if queue:
                    self._line_up(name)
                else:
                    del self._queues[name]
            self._schedule()

    async def _attempt(self, lane: Lane, work: dict[str, list[Job]]) -> None:
        known = {name: self._lines.pop(name) for name in work if name in self._lines}
        name, (first, *_) = next(iter(work.items()))
        if isinstance(first.work, Look):
            first.outcome = first.work.look(await self._load(name, known.get(name)))
            self._finish([first])
            return
        outcomes: dict[Draft, list[Any]]
        if lane in (Lane.SHARED, Lane.BATCHES):
            drafts = [Draft(live) for live in known.values()]
            async with self._database.direct() as db:
                outcomes = await self._take_in(db, drafts, work)
        else:
            async with self._database.transaction() as connection:
                db = await driver(connection)
                drafts = await self._lock(db, work, known)
                if drafts and isinstance(first.work, Action):
                    outcome = await first.work.act(connection, drafts[0])
                    outcomes = {draft: [outcome] for draft in await commit(db, drafts)}
                else:
                    outcomes = await self._take_in(db, drafts, work)
        self.troubled = False
        for draft in drafts:
            if draft in outcomes:
                self._announce(draft, work[draft.head.name], outcomes[draft])
            else:
                self._contended[draft.head.name] = time.monotonic() + CONTENDED_SECONDS

    async def _take_in(
        self, db: Driver, drafts: list[Draft], work: dict[str, list[Job]]
    ) -> dict[Draft, list[Outcome]]:
        submissions = {
            draft: [job.work for job in work[draft.head.name] if isinstance(job.work, Submission)]
            for draft in drafts
        }
        return await self._intake.take_in(db, submissions)

    async def _load(self, name: str, known: LiveLine | None) -> LiveLine:
        async with self._database.connect() as connection:
            db = await driver(connection)
            live = await bring_up(db, self._snapshots, await read_head(db, name), known)
        self._keep(live)
        return live

    async def _lock(
        self, db: Driver, work: dict[str, list[Job]], known: dict[str, LiveLine]
    ) -> list[Draft]:
        heads = {head.name: head for head in await lock_heads(db, work)}
        drafts = []
        for name, jobs in work.items():
            if name not in heads:
                self.forget(name)
                self._finish(jobs, NoSuchLine(name))
                continue
            if name in known and not known[name].is_at(heads[name]):
                self._contended[name] = time.monotonic() + CONTENDED_SECONDS
            live = await bring_up(db, self._snapshots, heads[name], known.get(name))
            drafts.append(Draft(live))
        return drafts

    def _announce(self, draft: Draft, jobs: list[Job], outcomes: Sequence[object]) -> None:
        self._keep(draft.live)
        for listener in self.listeners:
            try:
                listener(draft)
            except Exception:
                logger.exception("A commit listener failed")
        for job, outcome in zip(jobs, outcomes, strict=True):
            job.outcome = outcome
        self._finish(jobs)

    def _keep(self, live: LiveLine) -> None:
        self._lines[live.head.name] = live
        if len(self._lines) > MAX_LIVE_LINES:
            self.forget(next(iter(self._lines)))

    def _finish(self, jobs: Iterable[Job], error: Exception | None = None) -> None:
        for job in jobs:
            if not job.finished:
                self._queued -= 1
                job.finish(error)

    def _turn_away(self, work: dict[str, list[Job]], error: Unavailable) -> None:
        """In an outage, what is waiting hears of it now rather than after a time-out of its own."""
        for name in work:
            self._finish(self._queues[name], error)
            self._queues[name].clear()
        for waiting in self._waiting.values():
            while waiting:
                self._finish(self._queues.pop(waiting.popleft()), error)


def _shares(job: Job) -> bool:
    return isinstance(job.work, Submission) and job.size <= SMALL_BYTES


def _is_batch(job: Job) -> bool:
    return job.size > BATCH_BYTES


def _all(work: dict[str, list[Job]]) -> list[Job]:
    return [job for jobs in work.values() for job in jobs]
