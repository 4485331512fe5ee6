"""Slack, through an incoming webhook."""

from html import escape

from app.notify import posting
from app.notify.bulletins import Digest, channel_for_people
from app.notify.channel import Failure, Target
from app.stores.postgres import json_text

_MOST = 10


async def _deliver(target: Target, digest: Digest) -> Failure | None:
    # Slack asks for &, < and > alone to be escaped. Without < there is no mention and no link
    # under another name, and without mrkdwn a name such as _a_ keeps its underscores.
    text = escape(digest.text(_MOST), quote=False)
    message = {"text": text, "mrkdwn": False, "unfurl_links": False}
    return await posting.post(target, target.url, json_text(message).encode(), {})


CHANNEL = channel_for_people(posting.SCHEMES, posting.FIELDS, _deliver)
