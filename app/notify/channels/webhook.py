"""Webhooks: each event as it is, signed as Standard Webhooks specifies."""

import time
import uuid
from datetime import UTC, datetime

from standardwebhooks import Webhook

from app.events.stream import moment
from app.notify import outbox, posting
from app.notify.channel import Channel, Failure, Target
from app.notify.conditions import Event
from app.notify.links import event_link
from app.stores.postgres import Database, json_text


def _body(event: Event, console: str) -> str:
    """The event, with its time also under the name that Standard Webhooks gives it."""
    return json_text(event | {"timestamp": event["time"], "link": event_link(console, event)})


async def _send(database: Database, target: Target, _: str) -> list[Failure | None]:
    return await outbox.send_each(
        database, target, lambda message: _post(target, message.message_id, message.body)
    )


async def _send_test(target: Target, _: str) -> Failure | None:
    event = {"type": "target.test", "timestamp": moment(time.time()), "target": target.name}
    return await _post(target, uuid.uuid4(), json_text(event))


async def _post(target: Target, key: uuid.UUID, body: str) -> Failure | None:
    message_id, now = f"msg_{key.hex}", datetime.now(UTC)
    headers = {
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(target.secret).sign(message_id, now, body),
    }
    return await posting.post(target, target.url, body.encode(), headers)


CHANNEL = Channel(
    posting.SCHEMES, (*posting.FIELDS, "events", "secret"), outbox.DUE, _send, _send_test, _body
)
