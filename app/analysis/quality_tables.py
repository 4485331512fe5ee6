"""What `chart` and `capability` print."""

from typing import Any

from app.analysis.terminal import print_table, say, say_wrapped
from app.monitoring.classical import CHART_NAMES
from app.quality import wording
from app.quality.capability import INDICES

_SHOWN_SIGNALS = 40


def print_chart(chart: dict[str, Any]) -> None:
    name, *titles = CHART_NAMES[chart["chart"]]
    base, laney = chart["base"], chart["laney"]
    corrected = "" if laney is None else f", with Laney's correction of {laney:.2f}"
    say(
        f"{wording.subject(chart)}: {name} chart of {len(chart['points']):,} points{corrected}",
        f"Limits from positions {base['first']:,} to {base['last']:,} ({base['samples']:,} points)",
    )
    for note in chart["notes"]:
        say_wrapped(note, "Note: ")
    for title, pane in zip(titles, (chart, chart["spread"]), strict=True):
        if pane and pane["points"]:
            _print_pane(str(title), pane["points"])
    say("", *(f"Rule {rule}: {text}" for rule, text in chart["rules"].items()))


def _print_pane(title: str, points: list[dict[str, Any]]) -> None:
    def figure(value: float) -> str:
        return wording.figure(value, (points[-1]["ucl"] - points[-1]["lcl"]) / 6)

    def line(key: str) -> str:
        ends = min(point[key] for point in points), max(point[key] for point in points)
        low, high = map(figure, ends)
        return low if low == high else f"{low} to {high}"

    say("", f"{title}: centre {line('centre')}, LCL {line('lcl')}, UCL {line('ucl')}")
    signals = [point for point in points if point["rules"]]
    if not signals:
        say("No point breaks a rule.")
        return
    keys = [key for key in ("subgroup", "product", "time") if any(p[key] for p in signals)]
    rows = (
        [
            f"{point['position']:,}",
            *(point[key] or "" for key in keys),
            figure(point["value"]),
            ", ".join(map(str, point["rules"])),
        ]
        for point in signals[:_SHOWN_SIGNALS]
    )
    print_table(["Position", *map(str.capitalize, keys), title, "Rules"], rows)
    if len(signals) > _SHOWN_SIGNALS:
        say(f"and {len(signals) - _SHOWN_SIGNALS:,} more; see --json")


def print_capability(rows: list[dict[str, Any]], variance: list[dict[str, Any]]) -> None:
    def cells(row: dict[str, Any]) -> list[str]:
        return [
            wording.subject(row),
            wording.specification(row),
            f"{row['n']:,}",
            f"{row['outside']:,}",
            wording.figure(row["mean"], row["sd"] or 0),
            *(wording.index(row, name)[0] for name in INDICES),
            wording.index(row, "ppk")[1],
            wording.method(row),
        ]

    headings = ["Measurement", "Specification", "Readings", "Outside", "Mean"]
    print_table([*headings, *wording.INDEX_NAMES, "Ppk at 95%", "Method"], map(cells, rows))
    notes = [f"{wording.subject(row)}: {' '.join(row['notes'])}" for row in rows if row["notes"]]
    if notes:
        say("", *notes)
    if variance:
        say("")
        sources = ([wording.subject(row), wording.sources(row)] for row in variance)
        print_table(["Measurement", "Where its variance comes from"], sources)
