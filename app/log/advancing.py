"""Moves a draft's charts on, by arrivals or by a command, and records what they say.

A monitor that fails stops its line's charting, and nothing else: arrivals are still stored.
"""

from array import array

from msgspec import structs

from app.alarms.recording import AlarmRow, worth_storing
from app.events.stream import EventRow
from app.log.charting import Amend, Charting, Command, Redefine
from app.log.draft import Draft, notice_event
from app.log.live import LiveLine, describe_failure, rebuild
from app.log.replay import PAGE
from app.log.rows import CheckpointRow, CommandRow
from app.monitoring.alarms.record import Change, Notice
from app.monitoring.arrivals import Arrivals, format_time
from app.monitoring.changing.matching import Match
from app.monitoring.codec import encode_state
from app.problem import Problem
from app.stores.postgres import Driver, json_text

CHECKPOINT_EVERY = 5_000
"""Arrivals between checkpoints, which bounds what a rebuild has to replay."""


async def chart(db: Driver, draft: Draft, arrivals: Arrivals, first: int) -> None:
    """Chart the arrivals from position `first` until a fit is due or the draft is full.

    If others wait before them, they wait too.
    """
    live, head = draft.live, draft.head
    while (charting := live.charting) and charting.state.due is None and not draft.is_full():
        done = head.charted + 1 - first
        if not 0 <= done < len(arrivals):
            return
        room = min(max(head.checkpointed + CHECKPOINT_EVERY - head.charted, 1), PAGE)
        part = arrivals if done == 0 and len(arrivals) <= room else arrivals[done : done + room]
        try:
            if changes := await charting.step(db, part):
                await _record(db, draft, changes, arrivals, first)
        except Exception as error:
            live.fail(describe_failure(head.name, error))
            return
        live.marks.note_charted(part, charting.state.position - head.charted)
        head.charted = charting.state.position
        if head.charted >= head.checkpointed + CHECKPOINT_EVERY:
            checkpoint(draft)


async def chart_waiting(db: Driver, draft: Draft) -> None:
    """Chart a page of the arrivals that were only stored, trying again after a failure."""
    live, head = draft.live, draft.head
    try:
        charting = await _resumed(db, live)
        if charting.state.due is None and head.charted < head.position:
            first = head.charted + 1
            rows = await live.archive.rows(db, first, min(head.position, head.charted + PAGE))
            waiting = await live.archive.arrivals(db, rows, live.definition, as_received=True)
            await chart(db, draft, waiting, first)
    except Exception as error:
        live.fail(describe_failure(head.name, error))


async def apply_command(db: Driver, draft: Draft, command: Command) -> None:
    """Log and apply it. A draft takes one command at most, before anything else."""
    head = draft.head
    try:
        charting = await _resumed(db, draft.live)
    except Exception as error:
        raise Problem(409, describe_failure(head.name, error)) from error
    try:
        changes = await charting.apply(db, command)
    except ValueError as error:
        raise Problem(409, str(error)) from error
    if isinstance(command, Redefine | Amend):
        _redefined(draft.live, charting)
    text = json_text(command)
    draft.commands.append(CommandRow(line_id=head.id, position=head.charted, command=text))
    await _record(db, draft, changes)
    checkpoint(draft)


def checkpoint(draft: Draft) -> None:
    if draft.live.charting is not None:
        head, state = draft.head, encode_state(draft.live.charting.state)
        draft.checkpoints.append(CheckpointRow(line_id=head.id, position=head.charted, state=state))
        head.checkpointed = head.charted


async def _record(
    db: Driver, draft: Draft, changes: list[Change], part: Arrivals | None = None, first: int = 0
) -> None:
    """Adds all the changes or none. `part`, from position `first`, need not be stored yet."""
    changes, shown = worth_storing(changes), draft.live.marks.shown
    wanted: set[int] = set()
    for change in changes:
        wanted |= {change.position} if isinstance(change, Notice) else change.alarm.positions()
    marks = await draft.live.marks.find(db, draft.head, wanted, part, first)
    records: list[tuple[AlarmRow | None, EventRow | None]] = []
    for change in changes:
        if isinstance(change, Notice):
            mark = marks[change.position]
            where = {"product": mark.product, "time": format_time(mark.time)}
            records.append((None, notice_event(draft.head.id, structs.asdict(change) | where)))
            continue
        records.append(draft.alarms.describe(change, marks))
        shown[change.alarm.opened] = {at: marks[at] for at in change.alarm.positions()}
        if change.alarm.cleared is not None:
            del shown[change.alarm.opened]
    for row, event in records:
        if row is not None:
            draft.alarms.add(row)
        if event is not None:
            draft.events.append(event)


async def _resumed(db: Driver, live: LiveLine) -> Charting:
    if live.charting is None:
        live.charting, live.failure = await rebuild(db, live), None
    return live.charting


def _redefined(live: LiveLine, charting: Charting) -> None:
    head = live.head
    renamed = Match(live.definition, charting.line.definition).stages
    names = [renamed.get(stage.name) for stage in live.definition.stages]
    seen = dict(zip(names, array("d", head.stage_times), strict=True))
    live.definition, live.token = charting.line.definition, object()
    times = [seen.get(stage.name, 0.0) for stage in live.definition.stages]
    head.stage_times = array("d", times).tobytes()
    head.definition_version = charting.definition_version
    head.unknown_fields = {}
