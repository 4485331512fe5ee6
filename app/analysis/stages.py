"""Guesses which measurements make a stage, and what it is called."""

import re

from app.analysis.columns import Column
from app.analysis.guess import Guess, Guessed
from app.analysis.sample import Sample
from app.readers.values.labels import printable


def guess_stages(sample: Sample, guess: Guess) -> dict[str, list[Guessed]]:
    """As the file states them, else by what is reported together, else by how the names begin."""
    measurements = guess.measurements
    if any(guessed.stage for guessed in measurements):
        groups = _by_name(sorted(measurements, key=_first_stated))
    elif sample.wide and len(stations := _stations(measurements)) > 1:
        groups = [(_shared_prefix(members), members) for members in stations]
    elif len(measurements) > 1 and (sample.source.layout or _is_one_inspection(sample, guess)):
        groups = [(_shared_prefix(measurements) or "gauge", measurements)]
    else:
        groups = _by_name(measurements)
    stages: dict[str, list[Guessed]] = {}
    for name, members in groups:
        name = printable(name.strip())
        if not name or name.casefold() in map(str.casefold, stages):
            name = f"stage_{len(stages) + 1}"
        stages[name] = members
    return stages


def stages_of(label: Column, stages: dict[str, list[Guessed]]) -> list[str]:
    """The stage that a label's name begins with, or else those in whose rows it stands."""
    named = [name for name in stages if name.casefold() == prefix(label).casefold()]
    rows = set(label.rows)
    return named or [
        name
        for name, members in stages.items()
        if not rows.isdisjoint(members[0].column.rows) or len(stages) == 1
    ]


def _is_one_inspection(sample: Sample, guess: Guess) -> bool:
    """A sheet or a report with tolerances, whose names show no stations."""
    stated = any(g.specification or g.column.stated.usl is not None for g in guess.measurements)
    shared = [members for _, members in _by_name(guess.measurements) if len(members) > 1]
    return stated and (len(shared) < 2 or sample.long is not None)


def prefix(column: Column) -> str:
    """Saw, of the tag Line1.Saw.Weight and of the column Saw_Weight."""
    separators = r"[./]" if column.is_path else r"[./_ :-]"
    parts = [part for part in re.split(separators, column.name) if part.strip()]
    return column.name if len(parts) < 2 else parts[-2 if column.is_path else 0]


def _first_stated(guessed: Guessed) -> int:
    return guessed.column.stages[guessed.stage] if guessed.stage else guessed.column.rows[0]


def _by_name(measurements: list[Guessed]) -> list[tuple[str, list[Guessed]]]:
    groups: dict[str, list[Guessed]] = {}
    for guessed in measurements:
        key = guessed.stage or prefix(guessed.column)
        groups.setdefault(key.strip().casefold(), []).append(guessed)
    return [(_name(members), members) for members in groups.values()]


def _name(members: list[Guessed]) -> str:
    """The start of a lone column's name, such as surface in surface_roughness, is no station."""
    first = members[0]
    lone = len(members) == 1 and not first.column.is_path and "." not in first.column.name
    return first.stage or (first.short_name if lone else prefix(first.column))


def _shared_prefix(members: list[Guessed]) -> str:
    starts = {prefix(guessed.column) for guessed in members}
    return starts.pop() if len(starts) == 1 and len(members) > 1 else ""


def _stations(measurements: list[Guessed]) -> list[list[Guessed]]:
    """The measurements that share their rows, in the order in which they first report."""
    stations: list[tuple[set[int], list[Guessed]]] = []
    for guessed in measurements:
        rows = set(guessed.column.rows)
        for shared, members in stations:
            if 2 * len(rows & shared) > min(len(rows), len(shared)):
                members.append(guessed)
                break
        else:
            stations.append((rows, [guessed]))
    stations.sort(key=lambda station: min(station[0]))
    return [members for _, members in stations]
