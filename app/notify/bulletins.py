"""Events in words, for the kinds of target that people read. A burst becomes one digest."""

import time
import uuid
from collections.abc import Awaitable, Callable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import msgspec

from app.events.stream import moment
from app.notify import outbox
from app.notify.channel import Channel, Failure, Target
from app.notify.conditions import Event, is_active, subject_of
from app.notify.links import event_link
from app.notify.priority import USUAL, Priority, priority_of, rank
from app.stores.postgres import Database, json_text

GATHER = timedelta(seconds=2)
REST_SECONDS = 20
EVENTS = ("alarm.opened", "alarm.updated", "alarm.acknowledged", "alarm.cleared", "notice.*")
_MOST_EVENTS = 10_000
_HEADLINE_LENGTH, _SENTENCE_LENGTH = 200, 500
_NEWS = {
    "updated": "changed",
    "standing": "is standing",
    "false_alarm": "called a false alarm",
    "new_normal": "called the new normal",
}
_CLEARED_BY = {
    "accepted": "accepted as normal",
    "superseded": "replaced by a newer alarm",
    "idle": "cleared, as its parts are no longer running",
    "deleted": "ended, as its line was deleted",
}


class Bulletin(msgspec.Struct, frozen=True):
    """What has happened to one alarm, notice or line."""

    subject: str
    what: str
    """Such as "hood: alarm 17"."""
    news: tuple[str, ...]
    """Such as "opened" and "cleared", in order."""
    sentence: str
    time: str
    link: str
    priority: Priority | None = None
    """Only an alarm has one."""
    active: bool = False

    @property
    def headline(self) -> str:
        priority = f" ({self.priority} priority)" if self.priority else ""
        return (
            f"{_clipped(' '.join([self.what, ', '.join(self.news)]), _HEADLINE_LENGTH)}{priority}"
        )

    @property
    def when(self) -> str:
        """In the service's time zone, which is likely to be the plant's."""
        return f"{datetime.fromisoformat(self.time).astimezone():%Y-%m-%d %H:%M:%S %Z}"


class Digest(NamedTuple):
    key: uuid.UUID
    """The same if the same digest is sent again."""
    bulletins: list[Bulletin]
    """The most urgent first."""

    def first(self, most: int) -> tuple[list[Bulletin], str | None]:
        """As many as a message has room for, and a line about the others."""
        others = len(self.bulletins) - most
        return self.bulletins[
            :most
        ], f"And {others:,} more: see the console." if others > 0 else None

    def text(self, most: int) -> str:
        shown, others = self.first(most)
        paragraphs = [(each.headline, each.sentence, each.when, each.link) for each in shown]
        return "\n\n".join(
            "\n".join(filter(None, lines)) for lines in [*paragraphs, (others,)] if any(lines)
        )


def bulletin_of(event: Event, console: str) -> Bulletin:
    line, name = event["line"], event["type"].partition(".")[2]
    action, subject, priority = event.get("action", {}), subject_of(event), None
    news = _NEWS.get(name, name.replace("_", " "))
    if alarm := event.get("alarm"):
        what, sentence, priority = f"alarm {alarm['id']}", alarm["sentence"], priority_of(alarm)
        if name == "cleared":
            news = _CLEARED_BY.get(alarm["cleared_by"], news)
        elif event.get("escalated"):
            news = "is not acknowledged"
        elif event.get("after_shelf"):
            news = "is active after its shelf"
    elif notice := event.get("notice"):
        what, sentence = "notice", notice["message"]
        news = "began" if notice["active"] else "ended"
    else:
        what, sentence = action.get("stage") or "line", action.get("comment") or ""
        subject = str(event["id"])
    if action.get("by"):
        news += f" by {action['by']}"
    return Bulletin(
        f"{line}\t{subject}",
        f"{line}: {what}",
        (news,),
        _clipped(sentence, _SENTENCE_LENGTH),
        event["time"],
        event_link(console, event),
        priority,
        bool(alarm or event.get("notice")) and is_active(event),
    )


def fold(bulletins: Iterable[Bulletin]) -> list[Bulletin]:
    """One for each subject, with its newest words; active alarms first, by priority."""
    newest: dict[str, Bulletin] = {}
    for each in bulletins:
        before = newest[each.subject].news if each.subject in newest else ()
        news = (*(old for old in before if old not in each.news), *each.news)
        newest[each.subject] = msgspec.structs.replace(each, news=news)
    return sorted(
        newest.values(),
        key=lambda each: (not each.active, each.priority is None, -rank(each.priority or USUAL)),
    )


def channel_for_people(
    schemes: tuple[str, ...],
    fields: tuple[str, ...],
    deliver: Callable[[Target, Digest], Awaitable[Failure | None]],
) -> Channel:
    """A channel that hands everything that is waiting to `deliver`, as one digest."""

    async def send(database: Database, target: Target, _: str) -> list[Failure | None]:
        async def as_digest(messages: Sequence[outbox.Message]) -> Failure | None:
            bulletins = fold(msgspec.json.decode(each.body, type=Bulletin) for each in messages)
            if not bulletins:  # they were given up a moment ago
                return None
            return await deliver(target, Digest(messages[-1].message_id, bulletins))

        return [await outbox.send_together(database, target, as_digest, _MOST_EVENTS)]

    async def send_test(target: Target, console: str) -> Failure | None:
        sentence = f'The target "{target.name}" works. Nothing is wrong.'
        test = Bulletin("", "Stagewatch:", ("a test",), sentence, moment(time.time()), console)
        return await deliver(target, Digest(uuid.uuid4(), [test]))

    return Channel(
        schemes,
        (*fields, "events"),
        outbox.DUE,
        send,
        send_test,
        lambda event, console: json_text(bulletin_of(event, console)),
        EVENTS,
        one_queue=True,
        gather=GATHER,
        rest=REST_SECONDS,
    )


def _clipped(text: str, length: int) -> str:
    """One line, so that no name can pass for a line of the message."""
    text = " ".join(text.split())
    return text if len(text) <= length else f"{text[: length - 1]}…"
