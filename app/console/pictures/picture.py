"""All that is drawn of one window."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from app.console.pictures.faults import faults
from app.console.pictures.heat import heat_map
from app.console.pictures.series import series, shared_limits
from app.console.pictures.window import Window
from app.monitoring.arrivals import NO_TIME, format_time
from app.monitoring.definition import LineDefinition


class Milestone(NamedTuple):
    """The charts started afresh after `position`."""

    position: int
    label: str

    @classmethod
    def of_baseline(cls, position: int, variant: str, version: int) -> "Milestone":
        return cls(position, f"baseline {version}" + (f" for {variant}" if variant else ""))


def picture(
    definition: LineDefinition,
    window: Window,
    columns: Collection[int],
    alarms: Sequence[Mapping[str, Any]],
    milestones: Sequence[Milestone],
) -> dict[str, Any]:
    """Only the measurements in `columns` get a `series`. `alarms` are as the API shows them."""
    touching = [alarm for alarm in alarms if _touches(alarm, window)]
    labels = {definition.variant_field: window.variants} if definition.variant_field else {}
    labels |= window.labels
    return {
        "first": window.first,
        "last": window.last,
        "period": _period(window),
        "heat": heat_map(definition, window, touching),
        "measurements": [
            {
                "stage": definition.stages[definition.stage_of[column]].name,
                **measurement.model_dump(exclude={"source"}),
                **shared_limits(measurement, window).model_dump(),
                "series": series(measurement, window, column, labels)
                if column in columns
                else None,
            }
            for column, measurement in enumerate(definition.measurements)
        ],
        "alarms": [_outline(alarm) for alarm in touching],
        "milestones": [
            each._asdict()
            for each in milestones
            if window.first - 1 <= each.position <= window.last
        ],
    }


def _period(window: Window) -> list[str | None] | None:
    times = window.times[window.times != NO_TIME]
    return [format_time(times.min()), format_time(times.max())] if len(times) else None


def _touches(alarm: Mapping[str, Any], window: Window) -> bool:
    last = alarm["cleared"]["position"] if alarm["cleared"] else window.last
    return bool(alarm["onset"]["position"] <= window.last and last >= window.first)


def _outline(alarm: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "id": alarm["id"],
        "opened": alarm["opened"]["position"],
        "cleared": alarm["cleared"] and alarm["cleared"]["position"],
        "faults": [fault._asdict() for fault in faults(alarm)],
    }
