"""Microsoft Teams, as an Adaptive Card posted to a workflow's webhook."""

from typing import Any

from app.notify import posting
from app.notify.bulletins import Bulletin, Digest, channel_for_people
from app.notify.channel import Failure, Target
from app.stores.postgres import json_text

_MOST = 8
"""Teams takes 28 kB a message."""


async def _deliver(target: Target, digest: Digest) -> Failure | None:
    shown, others = digest.first(_MOST)
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [*map(_container, shown), *([_text(others)] if others else [])],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None}
    message = {"type": "message", "attachments": [attachment | {"content": card}]}
    return await posting.post(target, target.url, json_text(message).encode(), {})


def _container(bulletin: Bulletin) -> dict[str, Any]:
    color = "attention" if bulletin.active and bulletin.priority else "default"
    items = [_text(bulletin.headline, weight="bolder", color=color)]
    if bulletin.sentence:
        items.append(_text(bulletin.sentence))
    items.append(_text(bulletin.when, isSubtle=True, size="small"))
    button = {"type": "Action.OpenUrl", "title": "Open in Stagewatch", "url": bulletin.link}
    items.append({"type": "ActionSet", "actions": [button]})
    return {"type": "Container", "separator": True, "items": items}


def _text(text: str, **look: object) -> dict[str, Any]:
    """A TextBlock would read users' text as Markdown; a TextRun does not."""
    return {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": text, **look}]}


CHANNEL = channel_for_people(posting.SCHEMES, posting.FIELDS, _deliver)
