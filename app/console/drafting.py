"""A first line definition for a dropped file, and the file's rows as a definition reads them."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from statistics import median
from typing import Any

from app.analysis.draft import make_draft
from app.analysis.sample import Sample
from app.analysis.trial import Trial, try_out
from app.monitoring.arrivals import format_time
from app.monitoring.definition_text import BadDefinition, read_definition
from app.problem import Problem
from app.readers import TooLarge, Unreadable
from app.readers.values.labels import printable
from app.readers.values.looks import likely_number

_SHOWN_ROWS = 8
_SHOWN_CODES = 20


def draft_line(content: bytes, max_unzipped: int) -> dict[str, Any]:
    with _refusals():
        draft = make_draft(lambda: BytesIO(content), None, max_unzipped)
    return {
        "definition": draft.document,
        "doubts": draft.doubts,
        "left_out": {printable(name): why for name, why in draft.left_out.items()},
        "columns": [
            {"name": column.name, "examples": [printable(text, 30) for text in column.texts[:2]]}
            for column in draft.sample.columns
            if printable(column.name) == column.name
        ],
        "qualities": _qualities(draft.sample),
    }


def preview_line(written: bytes, content: bytes, max_unzipped: int) -> dict[str, Any]:
    """A definition that is wrong is something to show beside the form, so it is no refusal."""
    try:
        definition = read_definition(written)
    except BadDefinition as error:
        return {"problem": str(error)}
    with _refusals():
        trial = try_out(definition, lambda: BytesIO(content), max_unzipped)
    if trial.problem:
        return {"problem": trial.problem}
    return {
        "extent": trial.extent(),
        "notes": trial.notes(),
        "learn_from": trial.learn_from(),
        "variants": {
            variant: count for variant, count in trial.products().most_common(20) if variant
        },
        "whole": trial.whole,
        "measurements": [
            {"name": each.name, "type": each.type, "typical": trial.typical(each.name)}
            for each in definition.measurements
        ],
        "rows": _first_rows(trial),
    }


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise Problem(413 if isinstance(error, TooLarge) else 422, str(error)) from None


def _qualities(sample: Sample) -> list[dict[str, Any]]:
    """Each code with what is known of its values, for a person to say which are good."""
    codes = sorted(sample.qualities.items(), key=lambda pair: -len(pair[1]))[:_SHOWN_CODES]
    found = []
    for code, cells in codes:
        numbers = [number for number in map(likely_number, cells[:500]) if number is not None]
        if code and printable(code) == code:
            typical = median(numbers) if numbers else None
            found.append({"code": code, "count": len(cells), "typical": typical})
    return found


def _first_rows(trial: Trial) -> list[dict[str, Any]]:
    if (arrivals := trial.arrivals) is None:
        return []
    return [
        {
            "product": arrivals.products[row],
            "time": format_time(arrivals.times[row]),
            "variant": arrivals.variants[row],
            "labels": arrivals.labels_at(row),
            "values": [value if value == value else None for value in values],
        }
        for row, values in enumerate(arrivals.values[:_SHOWN_ROWS].tolist())
    ]
