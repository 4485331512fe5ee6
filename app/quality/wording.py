"""Capability and control charts in words and table cells, for the report and the terminal."""

from collections.abc import Mapping
from math import floor, log10
from typing import Any

from app.quality.capability import INDICES

NONE = "–"
INDEX_NAMES = [name.capitalize() for name in INDICES]


def figure(value: float | None, spread: float | None = None) -> str:
    """With the digits that matter beside a spread of this size."""
    if value is None:
        return NONE
    if not spread or not 1e-9 < spread < 1e9 or abs(value) > 1e12:
        return f"{value:.10g}" if spread is None else f"{value:.6g}"
    return f"{value:.{max(2 - floor(log10(spread)), 0)}f}"


def subject(row: Mapping[str, Any]) -> str:
    """Such as "bore, variant A, machine M2"."""
    parts = [row["measurement"], row["variant"] and f"variant {row['variant']}"]
    if row.get("by"):
        parts.append(f"{row['by']} {row['group']}" if row["group"] else f"no {row['by']}")
    return ", ".join(filter(None, parts))


def specification(row: Mapping[str, Any]) -> str:
    lsl, usl = figure(row["lsl"]), figure(row["usl"])
    if row["lsl"] is None or row["usl"] is None:
        text = f"at most {usl}" if row["lsl"] is None else f"at least {lsl}"
    else:
        text = f"{lsl} to {usl}"
    return f"{text} {row['unit']}" if row["unit"] else text


def index(row: Mapping[str, Any], name: str) -> tuple[str, str]:
    """Its value, and its interval."""
    if row[name] is None:
        return NONE, ""
    value, low, high = (
        f"{each:.2f}" if abs(each) < 1e4 else f"{each:.2g}"
        for each in (row[name], *row["intervals"][name])
    )
    return value, f"{low} to {high}"


def method(row: Mapping[str, Any]) -> str:
    if row["method"] is None:
        return NONE
    if row["method"] == "percentile":
        return f"percentile method, {row['distribution']}"
    return f"normal, sigma by {row['within']}"


def sources(row: Mapping[str, Any]) -> str:
    """Of a variance, largest first."""
    shares = sorted(row["shares"], key=lambda each: -each["share"])
    return ", ".join(f"{s['stage']} {s['share']:.0%}" for s in shares if s["share"] >= 0.005)
