"""`analyze --report`: the console's pictures of a file, as one self-contained HTML file."""

import json
import posixpath
import re
from base64 import b64encode
from html import escape
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from app.console.assets import PLOTLY, PLOTLY_STYLE, STATIC, allowed, plotly_placeholders
from app.console.pictures.pareto import pareto
from app.console.pictures.picture import Milestone, picture
from app.console.pictures.window import Window
from app.monitoring.arrivals import format_time
from app.monitoring.definition import LineDefinition
from app.monitoring.offline import Rehearsal
from app.quality.capability import CapabilityStudy
from app.quality.stretch import Stretch
from app.quality.variance import VarianceStudy

MAX_ALARMS = 500
"""Listed and drawn. Of more, the longest are kept; the Pareto chart counts them all."""
MAX_CLOSE_UPS = 20
MAX_NOTICES = 200
_BEFORE, _AFTER, _LONGEST = 100, 30, 1_000
"""A close-up's arrivals before the onset, after the clearing, and in all."""
_CLOSE_UP_SERIES = 4
_STYLES = ("base.css", "parts.css", "pictures.css")
_IMPORT = re.compile(r'(?<=from ")\.[^"]+')


def write_report(path: Path, definition: LineDefinition, rehearsal: Rehearsal, title: str) -> None:
    """`rehearsal` must have been made with `keep_trace`."""
    title = title.encode(errors="replace").decode()  # a file's name need not be Unicode
    path.write_text(_page(title, contents(definition, rehearsal, title)), "utf-8", newline="")


def contents(definition: LineDefinition, rehearsal: Rehearsal, title: str) -> dict[str, Any]:
    """What `static/report.js` shows. Its size is bounded, however long the file was."""
    count = sum(len(arrivals) for arrivals, _ in rehearsal.charted)
    window = Window(rehearsal.state.position - count + 1, rehearsal.charted)
    every = rehearsal.alarms()
    longest = sorted(every, key=lambda alarm: alarm["opened"]["position"] - _end(alarm, window))
    alarms = sorted(longest[:MAX_ALARMS], key=lambda alarm: alarm["id"])
    milestones = [Milestone.of_baseline(*activation) for activation in rehearsal.activations]

    def close_up(alarm: dict[str, Any]) -> dict[str, Any]:
        first = alarm["onset"]["position"] - _BEFORE
        part = window.between(first, min(_end(alarm, window) + _AFTER, first + _LONGEST - 1))
        named = [definition.column_of[finding["measurement"]] for finding in alarm["findings"]]
        return picture(definition, part, named[:_CLOSE_UP_SERIES], every, milestones)

    notices = []
    for notice in rehearsal.notices[:MAX_NOTICES]:
        product, time = rehearsal.mark(notice.position)
        mark = {"product": product, "time": format_time(time)}
        notices.append(msgspec.structs.asdict(notice) | mark)
    columns = range(len(definition.measurements))
    return {
        "title": title,
        "definition": definition.model_dump(mode="json", exclude_none=True),
        "picture": picture(definition, window, columns, alarms, milestones),
        **_studies(definition, window),
        "pareto": pareto([alarm["stages"] for alarm in every]),
        "alarms": alarms,
        "close_ups": {str(alarm["id"]): close_up(alarm) for alarm in longest[:MAX_CLOSE_UPS]},
        "notices": notices,
        "notice_count": len(rehearsal.notices),
        "baselines": [{"version": v, "report": b.report} for v, b in rehearsal.baselines.items()],
        "problems": [each.problem for each in rehearsal.state.variants.values() if each.problem],
    }


def _studies(definition: LineDefinition, window: Window) -> dict[str, Any]:
    capability, variance = CapabilityStudy(definition), VarianceStudy(definition)
    first = window.first
    for arrivals, _ in window.parts:
        stretch = Stretch(definition, np.arange(first, first + len(arrivals)), arrivals)
        capability.add(stretch)
        variance.add(stretch)
        first += len(arrivals)
    return {"capability": capability.rows(), "variance": variance.rows()}


def _end(alarm: dict[str, Any], window: Window) -> int:
    return int(alarm["cleared"]["position"]) if alarm["cleared"] else window.last


def _page(title: str, shown: dict[str, Any]) -> str:
    style = "".join((STATIC / "styles" / name).read_text(encoding="utf-8") for name in _STYLES)
    modules = json.dumps({"imports": _modules("report.js", {})})
    plotly, start = PLOTLY.read_text(encoding="utf-8"), 'import "report.js";'
    policy = (
        f"default-src 'none'; img-src data:; style-src {allowed(style)} {PLOTLY_STYLE}; "
        f"script-src data: {allowed(modules)} {allowed(plotly)} {allowed(start)}; base-uri 'none'"
    )
    data = msgspec.json.encode(shown).decode().replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{escape(title)} · Stagewatch</title>
<link rel="icon" href="data:,">
<style>{style}</style>
{plotly_placeholders()}
<main><noscript>This report needs JavaScript to draw its pictures.</noscript></main>
<script type="application/json" id="contents">{data}</script>
<script type="importmap">{modules}</script>
<script>{plotly}</script>
<script type="module">{start}</script>
</html>
"""


def _modules(name: str, found: dict[str, str]) -> dict[str, str]:
    """A module and all that it imports, as data: URLs under their paths from `STATIC`."""
    found[name] = ""

    def resolve(relative: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(name), relative[0]))
        if target not in found:
            _modules(target, found)
        return target

    source = _IMPORT.sub(resolve, (STATIC / name).read_text(encoding="utf-8"))
    found[name] = f"data:text/javascript;base64,{b64encode(source.encode()).decode()}"
    return found
