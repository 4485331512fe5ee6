"""The notices of a source: that it is down, and that it may have lost data."""

from sqlalchemy.ext.asyncio import AsyncConnection

from app.events.stream import append_event, moment
from app.sources.link import Gap

DOWN = "source_down"
GAP = "source_gap"
DOWN_SECONDS = 5.0
"""A source that is back sooner has had no outage, though it may have had a gap."""
GAP_SECONDS = 600
"""A gap's notice ends so long after the last one, so that a run of gaps is one notice."""


def changes(
    name: str, active: dict[str, str], trouble: str | None, well: bool, gap: Gap | None, now: float
) -> tuple[dict[str, str], dict[str, str]]:
    """The messages of the notices that begin and that end, by kind.

    `trouble` has lasted for `DOWN_SECONDS`, and `gap` is the latest.
    """
    begun, ended = {}, {}
    if trouble is not None and DOWN not in active:
        begun[DOWN] = f'the source "{name}" is down: {trouble}'
    elif well and DOWN in active:
        ended[DOWN] = f'the source "{name}" is back'
    if gap is not None and now < gap.until + GAP_SECONDS:
        if GAP not in active:
            begun[GAP] = (
                f'the source "{name}" may have lost data between {moment(int(gap.since))} '
                f"and {moment(int(gap.until) + 1)}: {gap.reason}"
            )
    elif GAP in active:
        ended[GAP] = f'the source "{name}" has had no gap for {GAP_SECONDS // 60} minutes'
    return begun, ended


async def tell(
    connection: AsyncConnection, name: str, line: str, begun: dict[str, str], ended: dict[str, str]
) -> None:
    for kind, message in (begun | ended).items():
        notice = {"kind": kind, "source": name, "message": message, "active": kind in begun}
        await append_event(connection, line, f"notice.{kind}", {"notice": notice})
