"""Writes a drafted line definition as YAML with comments."""

import json
import re
import textwrap
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any

import yaml

from app.analysis.trial import LEARN_FROM, Trial

_EXPLAINED = {
    "arl0": "products between false alarms, on average, for the whole line",
    "product_field": "the serial that joins stations",
    "variant_field": "each variant gets its own baseline",
    "label_fields": "stored and filtered, not charted",
    "subgroup": "readings that were sampled together",
    "long_rows": "each row holds one reading",
    "stream_field": "each has its own healthy level",
    "lot_field": "healthy lots may differ",
    "tool_field": "readings may wear until it changes",
}


def draft_lines(
    document: dict[str, Any], trial: Trial, notes: list[str], left_out: dict[str, str]
) -> Iterator[str]:
    if trial.problem:
        yield from _comment(f"TO SETTLE FIRST: {trial.problem}.")
    for note in notes:
        yield from _comment(f"Note: {note}.")
    yield "# A line definition, guessed from the data. Check the stages above all."
    if not trial.problem:
        yield f"# {trial.extent()}"
    yield from _field_lines(document)
    yield ""
    yield from _stage_lines(document["stages"], trial)
    if left_out:
        yield "# Left out:"
        for name, why in islice(left_out.items(), 50):
            yield f"#   {_flow(name)}: {why}"
    yield ""
    if document["baseline"]["learn_from"] < LEARN_FROM:
        which = "a variant has few products" if len(trial.products()) > 1 else "the file is short"
        yield f"# A baseline of {LEARN_FROM} is better, but {which}."
    yield f"baseline: {_flow(document['baseline'])}  # these first products should be healthy"
    yield _entry("arl0", document["arl0"])


def _field_lines(document: dict[str, Any]) -> Iterator[str]:
    if "product_field" not in document:
        yield "# product_field: serial  # none found; needed if stations report separately"
    for key, value in document.items():
        if key not in ("stages", "baseline", "arl0"):
            yield _entry(key, value)
        if key == "time_field":
            yield "# timezone: Europe/Berlin  # of times without an offset; UTC if left out"
            yield "# date_order: dmy  # or mdy; settles 03/04/2026"
    yield '# decimal: ","  # or "."; settles 1,234'


def _stage_lines(stages: list[dict[str, Any]], trial: Trial) -> Iterator[str]:
    yield "# A stage for each station, in the order that a product passes them. An alarm blames"
    yield "# a stage, so put each station's measurements together, under its usual name."
    yield "# A measurement may be written out: {name: depth, unit: mm, lsl: 0.75, usl: 0.85}"
    yield "stages:"
    for stage in stages:
        yield f"  - name: {_flow(stage['name'])}"
        yield from (f"    {_entry(key, stage[key])}" for key in stage if key.endswith("_field"))
        yield "    measurements:"
        for measurement in stage["measurements"]:
            written = _flow(measurement if len(measurement) > 1 else measurement["name"])
            seen = "" if trial.problem else f"  # {_visible(trial.typical(measurement['name']))}"
            yield f"      - {written}{seen}"


def _entry(key: str, value: object) -> str:
    return f"{key}: {_flow(value)}" + (f"  # {_EXPLAINED[key]}" if key in _EXPLAINED else "")


def _flow(value: object) -> str:
    """On one line. Text reads back as that text, also in a comment and between brackets."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    if not isinstance(value, str):
        return f"{Decimal(repr(value)).normalize():f}"  # YAML takes 1e-05 for text
    if re.fullmatch(r"[^\W\d][\w. -]*", value) and yaml.safe_load(value) == value:
        return value
    quoted = json.dumps(value, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in quoted)


def _visible(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(_visible(text), 98)]
