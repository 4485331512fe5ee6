"""Priorities, and which of them a target hears."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, get_args

from sqlalchemy import Row

Priority: TypeAlias = Literal["low", "normal", "high"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)
USUAL: Priority = "normal"
"""Of whatever has no priority: a notice, a line's event, or an alarm that release 0.1.0 stored."""


def priority_of(alarm: Mapping[str, Any]) -> Priority:
    return alarm.get("priority") or USUAL


def rank(priority: Priority) -> int:
    return PRIORITIES.index(priority)


def is_selective(target: Row[Any]) -> bool:
    """Whether some alarms are kept from it."""
    return not hears_at_once(target, PRIORITIES[0])


def hears_at_once(target: Row[Any], priority: Priority) -> bool:
    return target.after is None and rank(priority) >= rank(target.min_priority)
