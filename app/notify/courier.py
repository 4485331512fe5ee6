"""Sends to the targets that have something due, each in a task of its own.

A worker claims a target for one round of sending, and holds no connection to Postgres while it
waits for the answer. The claim of a worker that was killed runs out, and its round is repeated.
"""

import asyncio
import logging
from contextlib import suppress
from datetime import timedelta
from typing import Any

from sqlalchemy import and_, func, or_, select, update

from app.log.head import new_stamp
from app.notify.channel import ANSWER_SECONDS, Failure, Target, back_off
from app.notify.channels import CHANNELS
from app.notify.tables import targets
from app.problem import Unavailable
from app.stores.postgres import Database
from app.web.background import stop

CLAIM = timedelta(seconds=ANSWER_SECONDS + 10)
LONGEST_REST = 30
_REFUSED_REST = 1.0
"""After a round that delivered nothing, so that a backlog of refused messages costs little."""
_POLL_SECONDS = 1.0
_FINISH_SECONDS = 2.0

logger = logging.getLogger(__name__)

_WAITING = (
    select(targets.c.id)
    .where(
        targets.c.free_at <= func.now(),
        ~targets.c.disabled,
        or_(*(and_(targets.c.kind == name, kind.due) for name, kind in CHANNELS.items())),
    )
    .with_for_update(of=targets, key_share=True, skip_locked=True)
    .correlate(None)
)


class Courier:
    def __init__(self, database: Database, console: str) -> None:
        self._database = database
        self._console = console
        self._rounds: dict[asyncio.Task[None], int] = {}
        """With the claim of each."""
        self._look = asyncio.Event()

    def wake(self) -> None:
        self._look.set()

    async def set_out(self) -> None:
        """Wait for a reason to look, then start a round for every target that is due."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_SECONDS):
                await self._look.wait()
        self._look.clear()
        claim = update(targets).where(targets.c.id.in_(_WAITING))
        claim = claim.values(claim=new_stamp(), free_at=func.now() + CLAIM)
        async with self._database.connect() as connection:
            for target in await connection.execute(claim.returning(targets)):
                task = asyncio.create_task(self._round(target))
                self._rounds[task] = target.claim
                task.add_done_callback(self._rounds.pop)

    async def aclose(self) -> None:
        """Let quick rounds finish, and hand the other targets back for the next worker."""
        if self._rounds:
            await asyncio.wait(self._rounds, timeout=_FINISH_SECONDS)
        if claims := list(self._rounds.values()):
            await stop(*self._rounds)
            release = update(targets).where(targets.c.claim.in_(claims))
            with suppress(Unavailable, TimeoutError):
                async with asyncio.timeout(_FINISH_SECONDS), self._database.connect() as connection:
                    await connection.execute(release.values(claim=None, free_at=func.now()))

    async def _round(self, target: Target) -> None:
        try:
            outcomes = await CHANNELS[target.kind].send(self._database, target, self._console)
            release = update(targets).filter_by(id=target.id, claim=target.claim)
            async with self._database.connect() as connection:
                await connection.execute(release.values(claim=None, **_after(target, outcomes)))
        except Unavailable:
            return
        except Exception:
            logger.exception(
                "Sending failed and will be tried again", extra={"target": target.name}
            )
            return
        self.wake()


def _after(target: Target, outcomes: list[Failure | None]) -> dict[str, Any]:
    """The target's columns once a round has had these outcomes."""
    failures = [failure for failure in outcomes if failure is not None]
    down = bool(outcomes) and all(failure and failure.unreachable for failure in outcomes)
    delivered = any(failure is None or failure.partial for failure in outcomes)
    rest = CHANNELS[target.kind].rest
    if failures and not delivered:
        rest = back_off(target.failures + 1, LONGEST_REST) if down else _REFUSED_REST
    rest = max([rest, *(failure.retry_after for failure in failures if failure.unreachable)])
    problem = failures[0].problem if failures else None if outcomes else target.problem
    if gone := any(failure.gone for failure in failures):
        problem = "answered 410 Gone, and is disabled until it is saved again or passes a test"
    if problem is not None and problem != target.problem:
        logger.warning("A target is failing: %s", problem, extra={"target": target.name})
    return {
        "free_at": func.now() + timedelta(seconds=rest),
        "failures": target.failures + 1 if down else 0,
        "problem": problem,
        "delivered_at": func.now() if delivered else target.delivered_at,
        "disabled": gone,
    }
