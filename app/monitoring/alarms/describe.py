"""An alarm as people read it: one sentence, and the document that the API serves."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

from msgspec import convert
from msgspec.structs import asdict

from app.monitoring.alarms.record import Alarm, Mark, NamedFinding
from app.monitoring.arrivals import NO_TIME, format_time
from app.monitoring.classical import CHART_NAMES
from charts.classical.limits import OF_COUNTS, OF_DEFECTIVES
from charts.classical.rules import RULES

_UNKNOWN = Mark(None, NO_TIME)
_STAGES_IN_SENTENCE = 3
_FINDINGS_PER_STAGE = 2
_NOTABLE = 0.001
_IN_CONTROL = " is in control"


def alarm_document(alarm: Alarm, marks: Mapping[int, Mark]) -> dict[str, Any]:
    """`marks` should cover `alarm.positions()`; one that it lacks shows no product or time."""

    def at(position: int | None) -> dict[str, Any] | None:
        if position is None:
            return None
        product, time = marks.get(position, _UNKNOWN)
        return {"position": position, "product": product, "time": format_time(time)}

    return {
        "sentence": sentence(alarm, marks),
        "opened": at(alarm.opened),
        "onset": at(alarm.onset),
        "standing": at(alarm.standing),
        "cleared": at(alarm.cleared),
        "cleared_by": alarm.cleared_by,
        "priority": alarm.priority,
        "impact": [asdict(each) for each in alarm.impact],
        "in_common": [{"label": label, "value": value} for label, value in alarm.in_common],
        "stages": list(alarm.stages),
        "alternatives": list(alarm.alternatives),
        "findings": [
            {
                "stage": finding.stage,
                "measurement": finding.measurement,
                "chart": finding.chart,
                "kind": finding.kind,
                "rule": finding.rule,
                "direction": _direction(finding),
                "shift": finding.shift,
                "interval": None if finding.interval is None else list(finding.interval),
                "unit": finding.unit,
                "cause": finding.cause,
                "alternatives": list(finding.alternatives),
                "onset": at(finding.onset),
                "ended": at(finding.ended),
                "variant": finding.variant or None,
                **dict.fromkeys(("stream", "lot", "tool")),
                **finding.names(),
            }
            for finding in alarm.findings
        ],
        "history": [{"position": p, "stages": list(stages)} for p, stages in alarm.history],
        "baseline": alarm.baseline,
        "variant": alarm.variant or None,
    }


def released_alarm(document: Mapping[str, Any], position: int) -> Alarm:
    """The active alarm that release 0.1.0 stored as this document, as of `position`."""
    variant, baseline = document["variant"] or "", document["baseline"]
    findings = [
        each
        | {
            "onset": each["onset"]["position"],
            "variant": variant,
            "baseline": baseline,
            "named": position,
        }
        for each in document["findings"]
    ]
    clause = document["sentence"].rpartition("; ")[2]
    return convert(
        {
            **document,
            "opened": document["opened"]["position"],
            "onset": document["onset"]["position"],
            "variant": variant,
            "findings": findings,
            "history": [(entry["position"], entry["stages"]) for entry in document["history"]],
            "in_control": clause.removesuffix(_IN_CONTROL)
            if clause.endswith(_IN_CONTROL)
            else None,
        },
        Alarm,
    )


def sentence(alarm: Alarm, marks: Mapping[int, Mark]) -> str:
    """Such as "milling: parallelism up by 0.36 since part 110602; saw is in control"."""
    clauses = []
    for stage, group in groupby(alarm.findings, key=lambda finding: finding.stage):
        findings = sorted(group, key=_clarity, reverse=True)
        sized = {
            each.measurement
            for each in findings
            if each.kind == "mean" and (alarm.cleared or not each.ended)
        }
        findings = [each for each in findings if not (each.rule and each.measurement in sized)]
        told = [
            _told(finding, marks) + (" (over)" if finding.ended and not alarm.cleared else "")
            for finding in findings[:_FINDINGS_PER_STAGE]
        ]
        if len(findings) > len(told):
            told.append(f"{len(findings) - len(told)} more")
        prefix = "" if all(finding.measurement == stage for finding in findings) else f"{stage}: "
        clauses.append(prefix + " and ".join(told))
    if len(clauses) > _STAGES_IN_SENTENCE:
        rest = ", ".join(alarm.stages[_STAGES_IN_SENTENCE:])
        clauses[_STAGES_IN_SENTENCE:] = [f"also {rest}"]
    if alarm.alternatives:
        clauses.append(f"could instead be {' or '.join(alarm.alternatives)}")
    named = {text for finding in alarm.findings for text in finding.names().values()}
    if shared := [f"{label} {value}" for label, value in alarm.in_common if value not in named]:
        clauses.append(f"the bad parts share {' and '.join(shared)}")
    if alarm.impact and (worst := alarm.impact[0]).out_of_spec >= max(
        _NOTABLE, 1.25 * worst.usually
    ):
        whose = "its " * all(finding.label for finding in alarm.findings)
        share, tense = amount(100 * worst.out_of_spec), "were" if alarm.cleared else "will be"
        clauses.append(
            f"about {share}% of {whose}parts {tense} out of specification at {worst.measurement}"
        )
    if alarm.in_control is not None:
        clauses.append(alarm.in_control + _IN_CONTROL)
    return "; ".join(clauses) + (f" (variant {alarm.variant})" if alarm.variant else "")


def amount(value: float, unit: str | None = None) -> str:
    """Two significant digits, without an exponent at everyday sizes."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.10g} {unit}" if unit else f"{rounded:,.10g}"


def _clarity(finding: NamedFinding) -> tuple[bool, bool, float]:
    """What to tell first: lasting shifts, and of those the one furthest beyond doubt."""
    low, high = finding.interval or (0.0, 0.0)
    sureness = abs(finding.shift or 0.0) / (high - low) if high > low else 0.0
    return not finding.ended, finding.kind in ("mean", "drift", "defect_rate"), sureness


def _direction(finding: NamedFinding) -> str | None:
    if not finding.shift:
        return None
    return "up" if finding.shift > 0 else "down"


def _broken_rule(finding: NamedFinding, rule: int, where: str) -> str:
    chart, _, spread = CHART_NAMES[finding.chart]
    change, pattern, size = "is not as usual", RULES[rule], abs(finding.shift or 0.0)
    if finding.shift is None and rule == 1:
        pattern = f"a {str(spread).lower()} beyond its limits"
    elif finding.shift and finding.chart in OF_DEFECTIVES:
        change = f"defect rate {_direction(finding)} by {amount(100 * size)} percentage points"
    elif finding.shift:
        unit = "per unit" if finding.chart in OF_COUNTS else finding.unit
        change = f"{_direction(finding)} by {amount(size, unit)}"
    return f"{finding.measurement} {change} since {where} ({chart} chart, rule {rule}: {pattern})"


def _told(finding: NamedFinding, marks: Mapping[int, Mark]) -> str:
    product = marks.get(finding.onset, _UNKNOWN).product
    where = f"position {finding.onset}" if product is None else f"part {product}"
    direction, size = _direction(finding), abs(finding.shift or 0.0)
    name = finding.measurement
    if finding.kind == "outlier":
        off = f", {amount(size, finding.unit)} too {'high' if direction == 'up' else 'low'},"
        return f"one wild {name} reading{off if direction else ''} at {where}"
    places = finding.names()
    name += f" on {places['stream']}" if "stream" in places else ""
    if finding.kind == "lot":
        lot = f"lot {places['lot']}" if "lot" in places else "this lot"
        way = "high" if direction == "up" else "low"
        return f"{name} is {amount(size, finding.unit)} too {way} in {lot}, from {where}"
    name += "".join(
        f" {way} {k} {places[k]}" for k, way in (("lot", "in"), ("tool", "with")) if k in places
    )
    if finding.rule is not None:
        return _broken_rule(finding, finding.rule, where)
    if finding.kind == "wear":
        text = f"{name} has worn {amount(size, finding.unit)} further {direction} than usual"
    elif finding.kind == "variance":
        text = f"{name} varies {'less' if direction == 'down' else 'more'}"
    elif direction is None:
        text = f"{name} changed"
    elif finding.kind == "defect_rate":
        text = f"{name} defect rate {direction} by {amount(100 * size)} percentage points"
    elif finding.kind == "drift":
        text = f"{name} has drifted {direction} by {amount(size, finding.unit)}"
    else:
        text = f"{name} {direction} by {amount(size, finding.unit)}"
    return f"{text} since {where}" + (" (check the gauge)" if finding.cause == "gauge" else "")
