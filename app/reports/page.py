"""The period report as one HTML file, with no script and nothing to fetch."""

import json
from collections.abc import Iterator
from datetime import datetime, tzinfo
from pathlib import Path
from statistics import median
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from app.console.assets import allowed
from app.monitoring.arrivals import NO_TIME
from app.monitoring.classical import CHART_NAMES
from app.quality import wording
from app.quality.capability import INDICES
from app.quality.overview import Overview
from app.quality.period import as_moment, local_time
from app.quality.wording import NONE
from app.reports import drawings
from app.reports.markup import Content, Markup, table, tag
from app.reports.period_report import MAX_CHANGES, MAX_CHARTS, PastAlarm, PeriodReport
from charts.classical.rules import RULES

_STYLE = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
POLICY = f"default-src 'none'; img-src data:; style-src {allowed(_STYLE)}; base-uri 'none'"
_SPANS = ((86_400, "d"), (3_600, "h"), (60, "min"), (1, "s"))


def report_page(report: PeriodReport) -> str:
    zone = ZoneInfo(report.definition.timezone)
    sections = {
        "Alarms": _alarm_totals(report),
        "Capability": _capability(report.capability),
        "Where the variance comes from": _variance(report.variance),
        "Control charts": _charts(report, zone),
        "Changes": _changes(report, zone),
        "Every alarm": _alarm_list(report.alarms, zone),
    }
    body = tag(
        "body",
        _heading(report, zone),
        (
            tag("section", tag("h2", title), parts)
            for title, content in sections.items()
            if (parts := list(content))
        ),
        tag("div.signatures", (tag("p.quiet", text) for text in ("Reviewed by", "Date"))),
    )
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
{tag("title", f"{report.line}: quality report")}
<link rel="icon" href="data:,">
<style>{_STYLE}</style>
{body}
</html>
"""


def _heading(report: PeriodReport, zone: tzinfo) -> Iterator[Content]:
    period = report.period
    earliest, latest = map(as_moment, report.times) if report.times else (None, None)
    since, until = period.since or earliest, period.until or latest or report.made
    yield tag("p.quiet", "Stagewatch quality report")
    yield tag("h1", report.line)
    yield tag(
        "p",
        ["From ", _time(since, zone), " to "] if since else "Up to ",
        [_time(until, zone), f" ({zone}). "],
        f"Arrivals: {report.arrivals:,}",
        f", at positions {period.first:,} to {period.last:,}." if report.arrivals else ".",
    )
    yield tag(
        "p.quiet",
        ["Made ", _time(report.made, zone), ". "],
        f"Names and specifications are those of definition {report.version}, the present one.",
    )


def _alarm_totals(report: PeriodReport) -> Iterator[Content]:
    if report.unwatched:
        yield tag("p", " ".join(report.unwatched))
    if not report.alarms:
        yield tag("p", "No alarm was active in this period.")
        return
    if report.alarm_count > len(report.alarms):
        yield tag(
            "p", f"Of {report.alarm_count:,}, only the newest {len(report.alarms):,} count here."
        )
    by_stage: dict[str, list[PastAlarm]] = {}
    for alarm in report.alarms:
        for stage in alarm.document["stages"]:
            by_stage.setdefault(stage, []).append(alarm)

    def row(name: Content, alarms: list[PastAlarm]) -> list[Content]:
        responses = [t for alarm in alarms if (t := alarm.seconds_to_respond) is not None]
        counts = (
            len(alarms),
            sum(alarm.is_false for alarm in alarms),
            sum(any(action.get("cause") for action in alarm.actions) for alarm in alarms),
            len(alarms) - len(responses),
        )
        times = (median(responses), max(responses)) if responses else (None, None)
        return [name, *(f"{count:,}" for count in counts), *map(_span, times)]

    rows = [row(*entry) for entry in sorted(by_stage.items(), key=lambda entry: -len(entry[1]))]
    counts = ">Alarms", ">Marked false", ">With a cause", ">No response"
    headings = ["Stage", *counts, ">Median response", ">Longest response"]
    yield table(headings, [*rows, row(tag("strong", "Whole line"), report.alarms)])
    yield tag("p.quiet", "A response is the first action on an alarm. The last section lists each.")


def _alarm_list(alarms: list[PastAlarm], zone: tzinfo) -> Iterator[Content]:
    def row(alarm: PastAlarm) -> list[Content]:
        document = alarm.document
        ended_by = document["cleared_by"]
        opened = _time(alarm.opened, zone) if alarm.opened else NONE
        return [
            str(alarm.id),
            [opened, tag("small", f"position {document['opened']['position']:,}")],
            document["sentence"],
            [
                _span(alarm.seconds_active) if document["cleared"] else "still active",
                tag(
                    "small", None if ended_by in (None, "evidence") else ended_by.replace("_", " ")
                ),
            ],
            _span(alarm.seconds_to_respond),
            map(_action, alarm.actions),
        ]

    if alarms:
        headings = [">No.", "Opened", "What happened", ">Lasted", ">Response", "Cause and actions"]
        yield table(headings, map(row, alarms))


def _action(action: dict[str, Any]) -> Markup:
    said = [f"{key}: {action[key]}" for key in ("cause", "action") if action.get(key)]
    words = "; ".join(filter(None, [*said, action.get("comment")]))
    done = action["type"].replace("_", " ").capitalize()
    by = f" ({action['by']})" if action.get("by") else ""
    return tag("p", tag("span.quiet", f"{done}{by}{': ' * bool(words)}"), words)


def _capability(rows: list[dict[str, Any]]) -> Iterator[Content]:
    if not rows:
        yield tag("p", "No measurement with specification limits has a reading in this period.")
        return

    def cells(row: dict[str, Any]) -> list[Content]:
        indices = (wording.index(row, name) for name in INDICES)
        method = f"; {wording.method(row)}" if row["method"] else ""
        remarks = [wording.specification(row) + method, *row["notes"]]
        return [
            [wording.subject(row), (tag("small", remark) for remark in remarks)],
            f"{row['n']:,}",
            f"{row['outside']:,}",
            wording.figure(row["mean"], row["sd"] or 0),
            *([value, tag("small", interval)] for value, interval in indices),
        ]

    numbers = ["Readings", "Outside", "Mean", *wording.INDEX_NAMES]
    yield tag(
        "p.quiet",
        "Cp and Cpk use the short-term spread, Pp and Ppk the overall one. Beneath each is its 95% "
        "interval. Skewed readings get the percentile method of ISO 22514-2.",
    )
    yield table(
        ["Measurement, specification and method", *(f">{n}" for n in numbers)], map(cells, rows)
    )
    figures = (
        tag("figure", _caption(wording.subject(row), _drawn_from(row)), drawings.histogram(row))
        for row in rows[:MAX_CHARTS]
        if row["histogram"]
    )
    yield tag("div.histograms", figures)


def _drawn_from(row: dict[str, Any]) -> str:
    drawn, beyond = sum(row["histogram"]["counts"]), row["histogram"]["beyond"]
    share = f"A random {drawn + beyond:,} of the" if drawn + beyond < row["n"] else "All"
    return f"{share} {row['n']:,} readings" + f"; {beyond:,} off the scale" * bool(beyond)


def _variance(rows: list[dict[str, Any]]) -> Iterator[Content]:
    if rows:
        yield tag(
            "p.quiet",
            "Dark parts are what earlier stages' readings predict. The light part arises at the "
            "measurement's own stage, its gauge included.",
        )
        cells = ([wording.subject(r), drawings.shares_bar(r), wording.sources(r)] for r in rows)
        yield table(["Measurement", "Variance", "Shares"], cells)


def _charts(report: PeriodReport, zone: tzinfo) -> Iterator[Content]:
    if report.arrivals:
        note = "A diamond marks a signal. A healthy process puts 1 point in 370 beyond its limits."
        yield tag("p.quiet", note)
    yield from (_chart(c, zone) for c in report.charts if c.level.points or c.problem)
    if report.uncharted:
        yield tag("p", f"Measurements left out here: {report.uncharted}. The console charts each.")


def _chart(chart: Overview, zone: tzinfo) -> Markup:
    choice, level = chart.choice, chart.level
    subject = wording.subject({"measurement": choice.measurement.name, "variant": chart.variant})
    name, upper, lower = CHART_NAMES[choice.chart]
    if chart.problem or chart.base is None:
        return tag("figure", _caption(subject, f"Not charted: {chart.problem}."))
    remarks = [
        f"Points: {level.points:,}" + f", drawn {level.stride:,} to a column" * (level.stride > 1),
        f"Limits from positions {chart.base.first:,} to {chart.base.last:,}",
        *(f"Rule {rule}, {RULES[rule]}: {count:,}" for rule, count in level.signals.items()),
        *(f"{lower} beyond its limits: {count:,}" for count in chart.spread.signals.values()),
    ]
    positions, times = level.columns[6:]
    ticks = [
        (
            column,
            f"position {positions[column]:,.0f}"
            if times[column] == NO_TIME
            else local_time(as_moment(times[column]), zone),
        )
        for column in np.unique(np.linspace(0, len(times) - 1, 4).round().astype(int)).tolist()
    ]
    unit = f" ({choice.measurement.unit})" if choice.measurement.unit else ""
    title = f"{subject}: {name} chart" + " with Laney's correction" * choice.laney
    caption = _caption(title, " ".join([". ".join(remarks) + ".", *chart.base.notes]))
    if lower is None or np.isnan(chart.spread.columns[0]).all():
        return tag("figure", caption, drawings.control_pane(level, upper + unit, 120, ticks))
    return tag(
        "figure",
        caption,
        drawings.control_pane(level, upper + unit, 120, ()),
        drawings.control_pane(chart.spread, lower + unit, 70, ticks),
    )


def _changes(report: PeriodReport, zone: tzinfo) -> Iterator[Content]:
    def row(entry: dict[str, Any]) -> list[Content]:
        whole = entry["action"] in ("line.created", "line.deleted")
        changes = [] if whole else entry["changes"]
        done = entry["action"].replace(".", " ").replace("_", " ").capitalize()
        return [
            _time(datetime.fromisoformat(entry["time"]), zone),
            entry["by"] or NONE,
            [
                tag("p", done, entry["subject"] and f": {entry['subject']}"),
                (
                    tag("small", f"{c['path']}: {_value(c['old'])} → {_value(c['new'])}")
                    for c in changes
                ),
            ],
            entry["comment"],
        ]

    if not report.changes:
        yield tag("p", "The audit trail has no change to this line in this period.")
        return
    if len(report.changes) == MAX_CHANGES:
        yield tag("p", f"These are the newest {MAX_CHANGES:,}. The audit trail has all.")
    yield table(["Time", "By", "What", "Why"], map(row, reversed(report.changes)))


def _value(value: object) -> str:
    if value is None or isinstance(value, float):
        return "none" if value is None else wording.figure(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _caption(title: str, remark: str) -> Markup:
    return tag("figcaption", tag("strong", title), tag("small", remark))


def _time(moment: datetime, zone: tzinfo) -> Markup:
    return tag("time", local_time(moment, zone))


def _span(seconds: float | None) -> str:
    if seconds is None:
        return NONE
    size, unit = next((span for span in _SPANS if seconds >= 2 * span[0]), _SPANS[-1])
    return f"{seconds / size:,.0f} {unit}"
