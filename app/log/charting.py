"""A line's monitors at one point of its log, and the two ways they move: arrivals and commands."""

import time
from typing import Any, TypeAlias

from msgspec import Struct

from app.log.stored import Archive, LineGone
from app.log.threads import in_thread
from app.monitoring import commands
from app.monitoring.alarms.record import Change
from app.monitoring.arrivals import Arrivals
from app.monitoring.baseline import Baseline, Line
from app.monitoring.changing import commands as changing
from app.monitoring.codec import decode_baseline, decode_state
from app.monitoring.state import LineState
from app.monitoring.step import step
from app.stores.postgres import Driver
from charts import Trace

_INLINE_READINGS = 5_000
"""More than this is charted in a thread, to keep the event loop free."""
SLOW_STEP_SECONDS = 0.025
"""So is everything on a line that has lately needed this much CPU for one step."""
_SLOW_FOR_SECONDS = 5.0


# Commands are stored as JSON under these tags and field names.
class Activate(Struct, tag="activate"):
    variant: str
    version: int


class FitFailed(Struct, tag="fit_failed"):
    problem: str


class Repaired(Struct, tag="repaired"):
    opened: int | None = None
    """The position that opened the one alarm to be cleared; None for all."""


class Accept(Struct, tag="accept"):
    opened: int


class Judged(Struct, tag="judged"):
    """Someone has recorded an alarm's cause, or that it was false."""

    variant: str
    measurements: list[str]
    first: int
    last: int | None
    real: bool


class Upgrade(Struct, tag="upgrade"):
    """Logged by a migration, with the document of the alarm that release 0.1.0 left active."""

    alarm: dict[str, Any] | None


class Relearn(Struct, tag="relearn"):
    variant: str | None = None
    keep_monitoring: bool = False


class Redefine(Struct, tag="redefine"):
    """Drops the baselines unless they suit the new definition as they are."""

    version: int


class Amend(Struct, tag="amend"):
    """A new definition, with a successor for each baseline that does not have to be dropped."""

    version: int
    successors: dict[int, int]


class Extend(Struct, tag="extend"):
    """The variant's baseline has a successor that knows its new measurements."""

    variant: str
    version: int


class CancelRelearn(Struct, tag="cancel_relearn"):
    variant: str | None = None


Command: TypeAlias = (
    Activate
    | FitFailed
    | Repaired
    | Accept
    | Judged
    | Upgrade
    | Relearn
    | CancelRelearn
    | Redefine
    | Amend
    | Extend
)


class Charting:
    def __init__(self, archive: Archive, version: int, line: Line, state: LineState) -> None:
        self.archive = archive
        self.definition_version = version
        self.line = line
        self.state = state
        self._tried = False
        self._slow_until = 0.0

    @classmethod
    async def open(cls, db: Driver, archive: Archive, version: int, stored: bytes) -> "Charting":
        """From an encoded state, and the version of the definition that it was under."""
        line = Line(await archive.definition(db, version), {})
        charting = cls(archive, version, line, decode_state(stored))
        await charting._load_baselines(db)
        return charting

    def is_slow(self) -> bool:
        """Whether the next step may take long. A first one may have to load a kernel."""
        untried = not self._tried and bool(self.line.baselines)
        return untried or self._slow_until > time.monotonic()

    async def step(
        self, db: Driver, arrivals: Arrivals, trace: Trace | None = None
    ) -> list[Change]:
        small = arrivals.values.size <= _INLINE_READINGS and trace is None
        if small and not self.is_slow():
            return self._timed_step(arrivals, trace)
        changes = await in_thread(db, self._timed_step, arrivals, trace)
        self._tried = True
        return changes

    async def apply(self, db: Driver, command: Command) -> list[Change]:
        """Raises ValueError, in words for users, if the command does not suit the line."""
        self._tried = False
        match command:
            case Activate(variant, version):
                await self._load_baselines(db, version)
                changes = commands.activate(self.line, self.state, variant, version)
                changing.learn_what_is_new(self.line, self.state, variant)
                return changes
            case FitFailed(problem):
                return commands.fit_failed(self.line, self.state, problem)
            case Repaired(opened):
                return commands.repaired(self.line, self.state, opened)
            case Accept(opened):
                return commands.accept(self.line, self.state, opened)
            case Judged(variant, measurements, first, last, real):
                return commands.judged(
                    self.line, self.state, variant, measurements, first, last, real
                )
            case Upgrade(alarm):
                return commands.upgrade(self.line, self.state, alarm)
            case Relearn(chosen, keep_monitoring):
                return commands.relearn(self.line, self.state, chosen, keep_monitoring)
            case CancelRelearn(chosen):
                return changing.cancel_relearn(self.line, self.state, chosen)
            case Extend(variant, version):
                await self._load_baselines(db, version)
                return changing.extend(self.line, self.state, variant, version)
            case Amend(version, successors):
                await self._load_baselines(db, *successors.values())
                line = Line(await self.archive.definition(db, version), self.line.baselines)
                changes = changing.amend(self.line, line, self.state, successors)
                self.line, self.definition_version = line, version
                return changes
            case Redefine(version):
                definition = await self.archive.definition(db, version)
                changes = commands.redefine(self.line, self.state, definition)
                self.line = Line(definition, self.line.baselines)
                self.definition_version = version
                return changes

    def _timed_step(self, arrivals: Arrivals, trace: Trace | None) -> list[Change]:
        start = time.thread_time()
        _, changes = step(self.line, self.state, arrivals, trace)
        if time.thread_time() - start > SLOW_STEP_SECONDS:
            self._slow_until = time.monotonic() + _SLOW_FOR_SECONDS
        return changes

    async def _load_baselines(self, db: Driver, *also: int) -> None:
        in_use = {v.baseline for v in self.state.variants.values() if v.baseline is not None}
        baselines = {
            version: self.line.baselines.get(version)
            or await read_baseline(db, self.archive.line_id, version)
            for version in in_use.union(also)
        }
        self.line = Line(self.line.definition, baselines)


async def read_baseline(db: Driver, line_id: int, version: int) -> Baseline:
    query = "SELECT model FROM baselines WHERE line_id = $1 AND version = $2"
    model = await db.fetchval(query, line_id, version)
    if model is None:
        raise LineGone
    return decode_baseline(model)
