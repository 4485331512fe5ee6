"""Reads the columns of a file that are to be screened, with no line definition."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.analysis.draft import long_rows_key
from app.analysis.guess import Guess, guess_columns
from app.analysis.sample import Sample, read_sample
from app.analysis.tally import Tally
from app.monitoring.arrivals import Arrivals
from app.monitoring.definition import LineDefinition
from app.monitoring.definition_text import BadDefinition, check_definition
from app.readers import Parsed, Rejected, Unreadable, read_file
from app.readers.bytes.opening import plain_file
from app.readers.fields import loose
from app.readers.layout.words import NUMBER_WORDS
from app.readers.limits import MAX_UNZIPPED_FILE_BYTES

_NO_SUCH_FIELD = "(no such field)"
_GROUP_WORDS = {"sample", "subgroup", "group", "batch", "lot"}


@dataclass(slots=True)
class History:
    """A row of `values` per row of data. One with no usable value is NaN, and keeps its place."""

    names: list[str]
    values: NDArray[np.float64]
    rows: list[int]
    labels: list[str | None]
    subgroup_column: str | None
    tally: Tally


def read_history(
    path: Path,
    columns: list[str],
    subgroup_column: str | None,
    guess_subgroups: bool,
    **settings: Any,
) -> History:
    """`settings` are those of a line definition that settle ambiguous files."""
    with plain_file(path) as plain:
        sample = read_sample(
            lambda: plain.open("rb"), settings.get("encoding"), MAX_UNZIPPED_FILE_BYTES
        )
        guess = guess_columns(sample)
        known = [column.name for column in sample.columns]
        known += [guessed.source for guessed in guess.measurements if guessed.source not in known]
        if subgroup_column is not None:
            subgroup_column = _column(known, subgroup_column)
        elif guess_subgroups:
            subgroup_column = _subgroup_column(sample)
        names = [_column(known, name) for name in dict.fromkeys(columns)] or [
            guessed.source
            for guessed in guess.measurements
            if guessed.type != "pass_fail" and guessed.source != subgroup_column
        ]
        if sample.long:
            settings["long_rows"] = long_rows_key(sample.long)
        chunks = list(read_file(_definition(names, subgroup_column, guess, settings), plain))
    history = _history(names, chunks, subgroup_column)
    for guessed in guess.measurements:
        if guessed.type == "defectives" and guessed.source in names:
            history.tally.warn(
                f'"{guessed.source}" seems to count defectives, and was screened like any reading;'
                " `stagewatch analyze` treats it as a count"
            )
    return history


def _subgroup_column(sample: Sample) -> str | None:
    groups = (
        column.name
        for column in sample.columns
        if set(column.words) <= _GROUP_WORDS | NUMBER_WORDS
        and 3 <= column.distinct <= len(column.cells) / 2
    )
    return sample.source.subgroup or next(groups, None)


def _definition(
    names: list[str], subgroup_column: str | None, guess: Guess, settings: dict[str, Any]
) -> LineDefinition:
    """A line of one stage, whose product field carries the subgroups if there are any."""
    if not names:
        raise Unreadable("no column looks like a measurement; name one with --column")
    product = guess.products[0].name if guess.products else _NO_SUCH_FIELD
    units = {guessed.source: guessed.column.unit_in_cells for guessed in guess.measurements}
    measurements = [{"name": name, "unit": units.get(name)} for name in names]
    document = {
        "stages": [{"name": "all", "measurements": measurements}],
        "product_field": subgroup_column or product,
        "time_field": [column.name for column in guess.time] or "time",
    }
    try:
        return check_definition(document | settings)
    except BadDefinition as error:
        raise Unreadable(str(error)) from None


def _history(names: list[str], chunks: list[Parsed], subgroup_column: str | None) -> History:
    tally = Tally()
    for chunk in chunks:
        tally.note(chunk)
    tally.unknown_fields.clear()
    tally.warnings = [warning for warning in tally.warnings if _NO_SUCH_FIELD not in warning]
    arrivals = Arrivals.joined([chunk.arrivals for chunk in chunks])
    tally.accepted = len(arrivals)
    if not tally.accepted:
        raise Unreadable(tally.why_nothing())
    rows = [row for chunk in chunks for row in chunk.rows]
    history = History(names, arrivals.values, rows, arrivals.products, subgroup_column, tally)
    if subgroup_column is None:
        first = min(rows)
        rejected = [rejected for chunk in chunks for rejected in chunk.rejected]
        _keep_places(history, [each.row for each in rejected if _held_a_reading(each, first)])
    elif None in history.labels:
        row = rows[history.labels.index(None)]
        raise Unreadable(f'row {row} has no "{subgroup_column}"; every row needs its subgroup')
    return history


def _column(names: list[str], wanted: str) -> str:
    found = [n for n in names if n == wanted] or [n for n in names if loose(n) == loose(wanted)]
    if not found:
        raise Unreadable(f'there is no column "{wanted}"; the file has {", ".join(names[:30])}')
    return found[0]


def _held_a_reading(rejected: Rejected, first_row: int) -> bool:
    """Unlike a row of units or totals."""
    if rejected.reason.endswith("is missing"):
        return True
    has_digits = any(letter.isdigit() for letter in rejected.raw)
    aside = rejected.reason.endswith(("summary row", "limits or units"))
    return not aside and (rejected.row > first_row or has_digits)


def _keep_places(history: History, gaps: list[int]) -> None:
    """A row that was dropped would shift every later subgroup by one."""
    if not gaps:
        return
    rows = np.array([*history.rows, *gaps])
    order = np.argsort(rows if history.rows[0] <= history.rows[-1] else -rows, kind="stable")
    blanks = np.full((len(gaps), len(history.names)), np.nan)
    labels = [*history.labels, *[None] * len(gaps)]
    history.values = np.concatenate([history.values, blanks])[order]
    history.rows = rows[order].tolist()
    history.labels = [labels[index] for index in order]
