"""The spans of arrivals that a baseline is learned from: its first, and one per later addition.

A later span is there to teach its new measurements, and how they depend on the others. Those
others are taken as the charts saw them, less what was followed or standing, so that it teaches no
fault of theirs as normal.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, convert, field, structs, to_builtins

from app.monitoring.arrivals import Arrivals
from app.monitoring.baseline import Baseline
from app.monitoring.changing.matching import Match
from app.monitoring.definition import LineDefinition
from app.monitoring.fitting import CannotLearn, fit_baseline
from app.monitoring.state import VariantState
from charts.chart import Floats, Ints

_FURTHER, _WIDER = 0.5, 1.4
"""In spreads: under alarm, a measurement that is further off or wider still shows its fault."""


class Span(Struct, frozen=True):
    """Stored in a baseline's report."""

    first: int
    last: int
    measurements: tuple[str, ...]
    """Those that are learned here."""
    skipped: tuple[tuple[int, int], ...] = ()
    """Ranges of positions that were under alarm."""
    alarms: tuple[int, ...] = ()
    """The positions that opened the alarms which lasted throughout. With any, it is provisional."""
    taken_off: dict[str, float] = field(default_factory=dict)
    """From the other measurements, by the level tracker."""


class Episode(NamedTuple):
    """An alarm's positions."""

    opened: int
    onset: int
    cleared: int | None


def spans_of(definition: LineDefinition, baseline: Baseline) -> list[Span]:
    """Empty for a given model."""
    report = baseline.report
    if "spans" in report:
        return convert(report["spans"], list[Span])
    if report["first"] is None:
        return []
    return [Span(report["first"], report["last"], tuple(definition.column_of))]


def carried(spans: Iterable[Span], match: Match) -> list[Span]:
    """In the new definition's names, less any span that has nothing left to teach."""
    names = match.measurements
    renamed = [
        structs.replace(
            span,
            measurements=tuple(names[m] for m in span.measurements if m in names),
            taken_off={names[m]: shift for m, shift in span.taken_off.items() if m in names},
        )
        for span in spans
    ]
    return [span for span in renamed if span.measurements]


def unlearned(definition: LineDefinition, spans: Sequence[Span]) -> list[int]:
    """The columns that wait for a span, or for one that is not provisional."""
    settled = {name for span in spans if not span.alarms for name in span.measurements}
    return [
        column
        for column, each in enumerate(definition.measurements)
        if spans and each.name not in settled and each.type != "companion"
    ]


def taken_off(definition: LineDefinition, variant: VariantState) -> dict[str, float]:
    watches = variant.levels["watches"]
    shifts = (watches["followed"] + watches["offset"]).tolist()
    return {name: shift for name, shift in zip(definition.column_of, shifts, strict=True) if shift}


def steady_span(first: int, last: int, names: Sequence[str], alarms: Sequence[Episode]) -> Span:
    """What lies in the same state as `last`: under the alarms that last, and under no other."""
    lasting = [each for each in alarms if each.cleared is None]
    start = max([first, *(each.onset for each in lasting)])
    skipped = tuple((each.onset, each.cleared) for each in alarms if each.cleared is not None)
    span = Span(start, last, tuple(names), skipped, tuple(each.opened for each in lasting))
    if 2 * _within(span, np.arange(first, last + 1)).sum() < last - first + 1:
        listed = ", ".join(f'"{name}"' for name in names[:5])
        raise CannotLearn(f"alarms came and went while {listed} was being learned; trying again")
    return span


def fit_spans(
    definition: LineDefinition,
    variant: str,
    arrivals: Arrivals,
    positions: Ints,
    spans: Sequence[Span],
    exclude: Collection[str],
) -> Baseline:
    """`arrivals` cover the spans. A measurement that no span teaches is left unwatched."""
    # Each row's own readings, and then its product's earlier ones.
    earlier = (
        np.full(arrivals.values.shape, np.nan) if arrivals.earlier is None else arrivals.earlier
    )
    stored = np.stack([arrivals.values, earlier])
    values, used = np.full(stored.shape, np.nan), np.zeros(len(positions), np.bool_)
    taught: dict[str, Floats] = {}
    for span in spans:
        rows = _within(span, positions) & ~used
        used |= rows
        for column, measurement in enumerate(definition.measurements):
            readings, aim = stored[:, rows, column], np.zeros(1)
            if measurement.setpoint_field:
                aim = stored[:, rows, definition.column_of[measurement.setpoint_field]]
            if measurement.name in span.measurements or measurement.type == "companion":
                values[:, rows, column], taught[measurement.name] = readings, (readings - aim)[0]
            elif measurement.name in taught and measurement.type == "continuous":
                readings = readings - span.taken_off.get(measurement.name, 0.0)
                if not span.alarms or _are_alike(taught[measurement.name], (readings - aim)[0]):
                    values[:, rows, column] = readings
    kept = np.flatnonzero(used)
    history = replace(
        arrivals, values=values[0], earlier=None if arrivals.earlier is None else values[1]
    )[kept]
    waiting = [column for name, column in definition.column_of.items() if name not in taught]
    baseline = fit_baseline(definition, variant, history, positions[kept], exclude, True, waiting)
    return replace(baseline, report=_reported(definition, baseline.report, spans))


def _within(span: Span, positions: Ints) -> Any:
    inside = (positions >= span.first) & (positions <= span.last)
    for first, last in span.skipped:
        inside &= (positions < first) | (positions > last)
    return inside


def _are_alike(healthy: Floats, readings: Floats) -> bool:
    if np.isnan(healthy).all() or np.isnan(readings).all():
        return False
    (low, centre, high), (lower, middle, upper) = (
        np.nanquantile(each, [0.16, 0.5, 0.84]) for each in (healthy, readings)
    )
    spread = (high - low) / 2
    return bool(abs(middle - centre) <= _FURTHER * spread and upper - lower <= 2 * _WIDER * spread)


def _reported(
    definition: LineDefinition, report: dict[str, Any], spans: Sequence[Span]
) -> dict[str, Any]:
    home = {name: span for span in spans for name in span.measurements}
    warnings = report["warnings"]
    for column in unlearned(definition, spans):
        entry = report["measurements"][column]
        name = entry["measurement"]
        warnings = [text for text in warnings if not text.startswith(f'"{name}" is not watched')]
        if name in home:
            entry["warnings"].append("Learned during an alarm. It is learned again after that.")
        else:
            entry |= {"learned": "New: it is being learned.", "warnings": []}
    return report | {
        "first": spans[0].first,
        "last": spans[0].last,
        "spans": to_builtins(spans),
        "warnings": warnings,
        "left_out": [
            each
            for each in report["left_out"]
            if each["measurement"] in home and each["position"] <= home[each["measurement"]].last
        ],
    }
