"""The limits that a file states for a measurement, as far as they can be trusted."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from app.analysis.columns import Column
from app.analysis.guess import Guessed
from app.monitoring.schema import Limits
from app.readers.layout.specification import Stated, stated
from app.readers.values.labels import read_label

_FAR = 10
"""Readings so many tolerances from their limits are in another unit, or of something else."""


def statements(guessed: Guessed, variant: Column | None) -> dict[str | None, Stated]:
    """By variant if they differ so. Otherwise the latest holds, under None."""
    if not guessed.specification:
        return {None: guessed.column.stated}
    below = guessed.specification.get("below")
    signed = below is not None and min(below.numbers, default=0) < 0
    latest: dict[object, dict[str, object]] = defaultdict(dict)
    for row in guessed.column.rows:
        for part, column in guessed.specification.items():
            if row in column.by_row:
                latest[None][part] = column.by_row[row]
                if (
                    variant is not None
                    and isinstance(named := variant.by_row.get(row), str | int | float)
                    and not isinstance(named, bool)
                ):
                    latest[str(named)[:200] if isinstance(named, str) else named][part] = (
                        column.by_row[row]
                    )
    found = {read_label(key): stated(parts, signed) for key, parts in latest.items()}
    overall = found.pop(None, Stated())
    return found if len(set(found.values())) > 1 else {None: overall}


def limit_keys(given: Stated, typical: float | None) -> tuple[dict[str, Any], str | None]:
    """As a line definition has them, and a doubt if there is one."""
    lower, upper = given.lsl, given.usl
    if lower is not None and upper is not None:
        if lower == upper:
            return limit_keys(replace(given, lsl=None, usl=None), typical)
        far = typical is not None and abs(typical - (lower + upper) / 2) > _FAR * (upper - lower)
        if far and given.target and typical is not None and abs(typical) < upper - lower:
            lower, upper = (round(limit - given.target, 10) for limit in (lower, upper))
            doubt = f"its readings were taken as deviations from {given.target:.10g}"
            return limit_keys(Stated(None, lower, upper, 0.0), None)[0], doubt
        if lower > upper or far:
            why = "are the wrong way round" if lower > upper else f"lie far from its {typical:.7g}"
            return (
                {},
                f"the file's limits of {lower:.10g} and {upper:.10g} {why}, and were left out",
            )
    limits = Limits(lsl=lower, usl=upper, target=given.target)
    if limits.problem() or (not limits.bounded and not given.target):
        limits = Limits(lsl=lower, usl=upper)
    return limits.model_dump(exclude_none=True), None
