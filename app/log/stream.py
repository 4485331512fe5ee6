"""Has moved to `app.events.stream`; `app.notify` still imports it from here."""

from app.events.stream import append_event, event_document, last_event_id, moment

__all__ = ["append_event", "event_document", "last_event_id", "moment"]
