"""Alertmanager targets. Alertmanager keeps no alert for long, so it is sent the whole picture.

Its Alerts API asks clients to resend a firing alert for as long as it fires, and a resolved one
for five minutes. An alert is known by its labels, so these hold nothing that is revised.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias

import httpx
from sqlalchemy import update

from app.events.stream import moment
from app.notify import picture, posting
from app.notify.channel import Channel, Failure, Target
from app.notify.links import console_link
from app.notify.priority import priority_of
from app.notify.tables import targets
from app.stores.postgres import Database, json_text

RESEND_RESOLVED_FOR = timedelta(minutes=5)
_PATH = "/api/v2/alerts"

Alert: TypeAlias = dict[str, Any]


async def _send(database: Database, target: Target, console: str) -> list[Failure | None]:
    async with database.connect() as connection:
        firing = _firing(await picture.take_picture(connection, target), console)
        alerts = reconcile(target.alerts, firing, datetime.now(UTC))
        # Stored first: whatever may have reached Alertmanager must later be resolved there.
        await connection.execute(update(targets).filter_by(id=target.id).values(alerts=alerts))
    return [await _post(target, alerts)]


async def _send_test(target: Target, _: str) -> Failure | None:
    """An empty list, which shows that the API is there and wakes nobody."""
    return await _post(target, [])


def reconcile(sent: list[Alert], firing: list[Alert], now: datetime) -> list[Alert]:
    """What to send now, given what was sent last.

    A firing alert has no `endsAt`, so that Alertmanager times it out by its own clock.
    """
    before = {_identity(alert): alert for alert in sent}
    alerts = []
    for alert in firing:
        known = before.pop(_identity(alert), None)
        began = moment(now) if known is None or "endsAt" in known else known["startsAt"]
        alerts.append(alert | {"startsAt": began})
    for alert in before.values():
        # One alert that ends before it starts would have the whole request refused.
        ended = max(now, datetime.fromisoformat(alert["startsAt"]))
        resolved = {"endsAt": moment(ended), **alert}
        if now - datetime.fromisoformat(resolved["endsAt"]) < RESEND_RESOLVED_FOR:
            alerts.append(resolved)
    return alerts


def _identity(alert: Alert) -> frozenset[tuple[str, str]]:
    return frozenset(alert["labels"].items())


def _firing(active: picture.Picture, console: str) -> list[Alert]:
    alerts = [alert for alarm in active.alarms for alert in _of_alarm(alarm)]
    alerts += map(_of_notice, active.notices)
    return [alert | _link(console, alert["labels"]) for alert in alerts]


def _of_alarm(alarm: dict[str, Any]) -> Iterator[Alert]:
    """An alert for each stage, so that routes can send each to its own crew."""
    annotations = {"summary": alarm["sentence"], "priority": priority_of(alarm)}
    if alarm["acknowledged"] is not None:
        annotations["acknowledged_by"] = alarm["acknowledged"]["by"]
    labels = {"alertname": "StagewatchAlarm", "severity": "critical", "line": alarm["line"]}
    for stage in alarm["stages"]:
        own = {"stage": stage, "alarm": str(alarm["id"])}
        yield {"labels": labels | own, "annotations": annotations}


def _of_notice(notice: dict[str, Any]) -> Alert:
    names = ("line", "kind", "stage", "measurement", "source")
    labels = {name: notice[name] for name in names if notice.get(name)}
    return {
        "labels": {"alertname": "StagewatchNotice", "severity": "warning", **labels},
        "annotations": {"summary": notice["message"]},
    }


def _link(console: str, labels: dict[str, str]) -> dict[str, str]:
    return {"generatorURL": console_link(console, labels["line"], labels.get("alarm"))}


async def _post(target: Target, alerts: list[Alert]) -> Failure | None:
    url = httpx.URL(target.url)
    url = url.copy_with(path=url.path.rstrip("/").removesuffix(_PATH) + _PATH)
    failure = await posting.post(target, str(url), json_text(alerts).encode(), {})
    return failure and Failure(failure.problem, True, failure.retry_after)


CHANNEL = Channel(posting.SCHEMES, posting.FIELDS, picture.DUE, _send, _send_test, None, rest=0.5)
