"""The report's pictures as SVG, which prints sharply and needs no script."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from app.quality.overview import Pane
from app.quality.wording import figure
from app.reports.markup import Markup, tag
from charts.chart import Floats

_WIDTH, _LABELS = 700, 90
_REACH = 2.5
"""A point further out than so many times the band between the limits is drawn at that edge."""

Scale = Callable[[Any], Any]


def control_pane(pane: Pane, title: str, height: int, ticks: Sequence[tuple[int, str]]) -> Markup:
    """`ticks` pairs columns with what to write beneath them."""
    low, high, lower, upper, centre, signals = pane.columns[:6] * [[1], [-1], [1], [-1], [1], [-1]]
    band = float(upper.max() - lower.min()) or float(np.nanmax(high)) or 1.0
    bottom = max(min(np.nanmin(low), lower.min()), lower.min() - _REACH * band)
    top = min(max(np.nanmax(high), upper.max()), upper.max() + _REACH * band)
    x, y = _scale(-0.5, len(low) - 0.5, 1, _WIDTH - _LABELS), _scale(bottom, top, height - 6, 18)
    drawn = np.flatnonzero(~np.isnan(low))
    edges = x(np.repeat(np.arange(len(low)), 2) + np.tile([-0.5, 0.5], len(low)))
    parts = [tag("rect.frame", x=1, y=13, width=_WIDTH - _LABELS - 1, height=height - 14)]
    written = float(height + 11)
    for name, line in (("LCL", lower), ("CL", centre), ("UCL", upper)):
        parts.append(_line("centre" if name == "CL" else "limit", edges, y(np.repeat(line, 2))))
        written = min(y(line[-1]) + 3, written - 10)
        label = f"{name} {figure(line[-1], band / 6)}"
        parts.append(tag("text", label, x=_WIDTH - _LABELS + 4, y=written))
    if pane.stride == 1:
        parts.append(_line("readings", x(drawn), y(low[drawn])))
        if len(drawn) <= 150:
            parts += [tag("circle", cx=x(j), cy=y(low[j]), r=1.6) for j in drawn]
    else:
        outline = np.r_[low[drawn], high[drawn][::-1]]
        parts.append(_line("envelope", x(np.r_[drawn, drawn[::-1]]), y(outline)))
    marked, furthest = np.flatnonzero(signals), np.where(high - centre > centre - low, high, low)
    tips = zip(x(marked).tolist(), (y(furthest[marked]) - 3.5).tolist(), strict=True)
    diamonds = "".join(f"M{a:.1f} {b:.1f}l3.5 3.5-3.5 3.5-3.5-3.5z" for a, b in tips)
    parts.append(tag("path.signal", d=diamonds))
    for number, (column, text) in enumerate(ticks):
        anchor = "start" if not number else "end" if number == len(ticks) - 1 else "middle"
        parts.append(tag("text", text, x=x(column), y=height + 10, text_anchor=anchor))
    parts.append(tag("text", title, x=1, y=9))
    return _picture(title, _WIDTH, height + 13 * bool(ticks), parts)


def histogram(row: Mapping[str, Any], width: int = 340, height: int = 120) -> Markup:
    """Of a row of capability, with its limits and the distribution that its indices assume."""
    edges, counts = np.array(row["histogram"]["edges"]), np.array(row["histogram"]["counts"])
    expected = row["histogram"]["expected"]
    names = {"lsl": "LSL", "target": "Target", "usl": "USL"}
    marks = {name: row[key] for key, name in names.items() if row[key] is not None}
    left, right = min(edges[0], *marks.values()), max(edges[-1], *marks.values())
    x = _scale(left, right, 30, width - 30)
    y = _scale(0, max(counts.max(), *expected or [0]), height - 14, 14)
    parts = [
        tag("rect.bin", x=x(start), y=y(count), width=x(end) - x(start), height=y(0) - y(count))
        for start, end, count in zip(edges, edges[1:], counts, strict=False)
        if count
    ]
    if expected:
        parts.append(_line("readings", x((edges[1:] + edges[:-1]) / 2), y(np.array(expected))))
    parts.append(_line("centre", [10, width - 10], [y(0)] * 2))
    for name, value in marks.items():
        parts.append(_line("centre" if name == "Target" else "limit", [x(value)] * 2, [y(0), 12]))
        parts.append(tag("text", name, x=x(value), y=9, text_anchor="middle"))
    parts += [
        tag("text", text, x=x(float(text)), y=height - 2, text_anchor="middle")
        for text in _round_numbers(left, right)
    ]
    return _picture(f"Histogram of {row['measurement']}", width, height, parts)


def shares_bar(row: Mapping[str, Any], width: int = 240) -> Markup:
    """A part for each stage, in flow order. The measurement's own is the light one."""
    parts, start = [], 0.0
    for each in row["shares"]:
        look = "rect.bin" if each["stage"] == row["stage"] else "rect.upstream"
        parts.append(tag(look, x=start, y=0, width=width * each["share"], height=12))
        start += width * each["share"]
    return _picture(f"Sources of the variance of {row['measurement']}", width, 12, parts)


def _round_numbers(low: float, high: float) -> Iterator[str]:
    power = 10 ** np.floor(np.log10((high - low) / 5))
    step = next(power * k for k in (1, 2, 5, 10, 20) if (high - low) / (power * k) <= 5)
    for multiple in np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1):
        yield f"{multiple * step + 0:.10g}"


def _scale(low: float, high: float, start: float, end: float) -> Scale:
    return lambda v: start + (end - start) * (np.clip(v, low, high) - low) / ((high - low) or 1)


def _line(look: str, xs: Floats | Sequence[float], ys: Floats | Sequence[float]) -> Markup:
    level = np.r_[False, (np.diff(ys)[1:] == 0) & (np.diff(ys)[:-1] == 0), False][: len(ys)]
    corners = zip(np.array(xs)[~level].tolist(), np.array(ys)[~level].tolist(), strict=True)
    return tag(f"polyline.{look}", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in corners))


def _picture(label: str, width: int, height: int, parts: list[Markup]) -> Markup:
    return tag("svg", parts, viewBox=f"0 0 {width} {height}", role="img", aria_label=label)
