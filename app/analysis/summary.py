"""What `analyze` prints."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from app.analysis.rehearsing import Analysis
from app.analysis.tally import counted
from app.analysis.terminal import print_table, say, say_remarks, say_wrapped

_SHOWN_ALARMS = 200
_SHOWN_NOTICES = 10
_SHOWN_LEFT_OUT = 5


def print_analysis(analysis: Analysis) -> None:
    say(f"Read {analysis.tally.summary()}.")
    if analysis.baseline_tally is not None:
        say(f"Read {analysis.baseline_tally.summary()} for the baseline.")
    for baseline in analysis.baselines():
        _print_baseline(baseline)
    _print_notices(list(analysis.notices()))
    if charted := analysis.charted():
        _print_alarms(analysis.rehearsal.alarms(), charted)
    for text in analysis.not_charted():
        say("")
        say_wrapped(text)
    if analysis.baseline_tally is not None:
        say_remarks(f"Baseline file: {remark}" for remark in analysis.baseline_tally.remarks())
    say_remarks(analysis.tally.remarks())


def _print_baseline(baseline: dict[str, Any]) -> None:
    report = baseline["report"]
    whose = f' for "{baseline["variant"]}"' if baseline["variant"] else ""
    say("", f"Baseline{whose}, used from position {baseline['monitoring_from']}")
    say_wrapped(report["summary"])
    if report["source"] == "learned":
        say("")
        entries = report["measurements"]
        print_table(
            ["Stage", "Measurement", "What was learned"],
            ([entry["stage"], entry["measurement"], entry["learned"]] for entry in entries),
        )
    _print_list("Beware", list(_cautions(report)))
    if left_out := [f"{entry['measurement']} at {_place(entry)}" for entry in report["left_out"]]:
        more = len(left_out) - _SHOWN_LEFT_OUT
        rest = f" and {more:,} more; see --json" if more > 0 else ""
        say("")
        say_wrapped(f"Left out as wild: {', '.join(left_out[:_SHOWN_LEFT_OUT])}{rest}.")


def _cautions(report: dict[str, Any]) -> Iterator[str]:
    """Each once, with the measurements that it is about."""
    yield from report["warnings"]
    sharing = defaultdict(list)
    for entry in report["measurements"]:
        for warning in entry["warnings"] if entry["charts"] else ():
            sharing[warning].append(entry["measurement"])
    for warning, names in sharing.items():
        subject = names[0]
        if len(names) == len(report["measurements"]) > 1:
            subject = "Every measurement"
        elif len(names) > 1:
            subject = f"Each of {', '.join(names[:-1])} and {names[-1]}"
        yield subject + (warning[2:] if warning.startswith("It ") else f": {warning}")


def _print_notices(notices: list[dict[str, Any]]) -> None:
    shown = [f"{_place(notice)}: {notice['message']}" for notice in notices[:_SHOWN_NOTICES]]
    if len(notices) > len(shown):
        shown.append(f"and {len(notices) - len(shown):,} more; see --json")
    _print_list("Notices", shown)


def _print_list(heading: str, entries: list[str]) -> None:
    if entries:
        say("", heading)
    for entry in entries:
        say_wrapped(entry, "- ")


def _print_alarms(alarms: list[dict[str, Any]], charted: range) -> None:
    found = counted(len(alarms), "alarm") if alarms else "No alarms"
    say("", f"{found} in the {counted(len(charted), 'arrival')} from position {charted.start} on.")
    if not alarms:
        return
    if active := [alarm for alarm in alarms if not alarm["cleared"]]:
        standing = sum(bool(alarm["standing"]) for alarm in active)
        say(
            f"Active at the end: {len(active):,}"
            + (f", {standing:,} standing." if standing else ".")
        )
    ranked = any(alarm["priority"] != "normal" for alarm in alarms)
    timed = any(alarm["opened"]["time"] for alarm in alarms)
    rows = (
        [
            str(alarm["id"]),
            str(alarm["opened"]["position"]),
            *[(alarm["opened"]["time"] or "")[:19].replace("T", " ")] * timed,
            _ending(alarm),
            *[alarm["priority"]] * ranked,
            alarm["sentence"],
        ]
        for alarm in alarms[:_SHOWN_ALARMS]
    )
    say("")
    when = ["Opened", *["Time (UTC)"] * timed, "Cleared"]
    print_table(["#", *when, *["Priority"] * ranked, "What happened"], rows)
    if len(alarms) > _SHOWN_ALARMS:
        say(f"and {len(alarms) - _SHOWN_ALARMS:,} more; see --json")


def _ending(alarm: dict[str, Any]) -> str:
    if not alarm["cleared"]:
        return "standing" if alarm["standing"] else "active"
    by = "" if alarm["cleared_by"] == "evidence" else f" ({alarm['cleared_by']})"
    return f"{alarm['cleared']['position']}{by}"


def _place(entry: dict[str, Any]) -> str:
    return f"{entry['position']}" + (f" (part {entry['product']})" if entry["product"] else "")
