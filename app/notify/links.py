"""Where a notification sends its reader."""

import socket
from urllib.parse import quote

from app.notify.conditions import Event
from app.settings import Settings


def console_url(settings: Settings) -> str:
    """As the settings give it, or else the best guess: where the service listens."""
    if settings.public_url is not None:
        return settings.public_url
    host = socket.gethostname() if settings.host in ("0.0.0.0", "::") else settings.host
    scheme = "https" if settings.tls_cert else "http"
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{settings.port}"


def console_link(console: str, line: str, alarm_id: int | str | None) -> str:
    """The alarm's page, or else the line's."""
    page = f"lines/{quote(line, safe='')}" if alarm_id is None else f"alarms/{alarm_id}"
    return f"{console}/#/{page}"


def event_link(console: str, event: Event) -> str:
    return console_link(console, event["line"], event.get("alarm", {}).get("id"))
