"""Drafts a line definition from a data file, and checks that it reads that file."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from itertools import islice
from typing import Any

from app.analysis.columns import Column
from app.analysis.draft_text import draft_lines
from app.analysis.guess import UNHEEDED_QUALITY, Guess, Guessed, guess_columns
from app.analysis.sample import Sample, read_sample
from app.analysis.stages import guess_stages, prefix, stages_of
from app.analysis.stated_limits import limit_keys, statements
from app.analysis.trial import Trial, try_out
from app.monitoring.definition import LineDefinition
from app.monitoring.definition_text import BadDefinition, check_definition
from app.readers.bytes.opening import Opener
from app.readers.fields import LongColumns
from app.readers.limits import MAX_UNZIPPED_BYTES
from app.readers.parsed import Unreadable
from app.readers.values.labels import printable

Document = dict[str, Any]
_SHOWN = 20


@dataclass(slots=True)
class Draft:
    document: Document
    """A valid line definition, with only the keys that the file gave cause for."""
    sample: Sample
    left_out: dict[str, str]
    trial: Trial
    doubts: list[str]
    """Of the guesses. Those of reading the file are the trial's."""

    def text(self) -> str:
        """As YAML with comments."""
        notes = [*self.trial.notes(), *self.doubts]
        return "\n".join(draft_lines(self.document, self.trial, notes, self.left_out)) + "\n"

    def account(self) -> Iterator[str]:
        """What the draft read in its file."""
        trial = self.trial
        if trial.problem:
            yield f"To settle first: {trial.problem}."
        else:
            yield trial.extent()
            names = [measurement.name for measurement in trial.definition.measurements]
            yield from (f"  {name}: {trial.typical(name)}" for name in names[:_SHOWN])
            if len(names) > _SHOWN:
                yield f"  and {len(names) - _SHOWN} more, in the draft's comments"
        yield from (f"Note: {note}." for note in [*trial.notes(), *self.doubts])


def draft_from_bytes(content: bytes, max_unzipped: int = MAX_UNZIPPED_BYTES) -> str:
    return draft_definition(lambda: BytesIO(content), None, max_unzipped)


def draft_definition(opener: Opener, encoding: str | None, max_unzipped: int) -> str:
    return make_draft(opener, encoding, max_unzipped).text()


def make_draft(opener: Opener, encoding: str | None, max_unzipped: int) -> Draft:
    """Raises Unreadable if the file holds no measurements."""
    sample = read_sample(opener, encoding, max_unzipped)
    guess = guess_columns(sample)
    if not guess.measurements:
        reasons = "; ".join(f'"{name}": {why}' for name, why in islice(guess.left_out.items(), 10))
        raise Unreadable(f"no column looks like a measurement ({reasons or 'none has numbers'})")
    stages = guess_stages(sample, guess)
    entries = _measurements(guess, stages)
    document = _fields(sample, guess) | ({"encoding": encoding} if encoding else {})
    document["stages"] = [
        {
            "name": name,
            **_roles(name, guess, stages),
            "measurements": [entries[id(g)] for g in members],
        }
        for name, members in stages.items()
    ]
    if labels := _plain_labels(guess, document):
        document["label_fields"] = labels
    trial = try_out(_checked(document), opener, max_unzipped)
    doubts = [d for g in guess.measurements for d in _add_limits(entries[id(g)], g, guess, trial)]
    document |= {"baseline": {"learn_from": trial.learn_from()}, "arl0": 1000}
    if trial.notes() and any("usl" in entry or "lsl" in entry for entry in entries.values()):
        trial = try_out(_checked(document), opener, max_unzipped)  # limits give HIGH a value
    _checked(document)
    doubts += [
        f'"{name}": {why}' for name, why in guess.left_out.items() if why == UNHEEDED_QUALITY
    ]
    layout = [f"the layout was taken as {sample.source.layout}"] if sample.source.layout else []
    return Draft(document, sample, guess.left_out, trial, [*doubts[:5], *layout])


def _checked(document: Document) -> LineDefinition:
    try:
        return check_definition(document)
    except BadDefinition as error:
        raise Unreadable(f"the file's names make no valid line definition: {error}") from None


def _fields(sample: Sample, guess: Guess) -> Document:
    document: Document = {}
    if guess.products:
        document["product_field"] = guess.products[0].name
    if guess.time:
        document["time_field"] = _one_or_list([column.name for column in guess.time])
    if guess.variant:
        document["variant_field"] = guess.variant.name
    if subgroups := guess.labelled("subgroup"):
        document["subgroup"] = {"field": subgroups[0].name}
    if sample.long:
        document["long_rows"] = long_rows_key(sample.long)
    return document


def long_rows_key(long: LongColumns) -> Document:
    given = {"value": long.value, "quality": long.quality}
    name = _one_or_list([" ".join(part.split()) for part in long.name])
    return {"name": name} | {key: " ".join(text.split()) for key, text in given.items() if text}


def _one_or_list(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


def _measurements(guess: Guess, stages: dict[str, list[Guessed]]) -> dict[int, Document]:
    """By the id of what was guessed."""
    uses = Counter(guessed.short_name.casefold() for guessed in guess.measurements)
    uses.update(column.name.casefold() for column in guess.labels)
    entries = {}
    for guessed in (member for members in stages.values() for member in members):
        name = guessed.short_name if uses[guessed.short_name.casefold()] == 1 else guessed.source
        unit = guessed.unit or next(iter(statements(guessed, None).values())).unit
        entry = {
            "name": name,
            "source": guessed.source if name != guessed.source else None,
            "unit": printable(unit, 40) if unit and guessed.type == "continuous" else None,
            "type": guessed.type if guessed.type != "continuous" else None,
            "sample_size": guessed.sample_size,
            "sample_size_field": guessed.sample_size_field,
            "setpoint_field": guessed.setpoint_field,
        }
        entries[id(guessed)] = {key: value for key, value in entry.items() if value is not None}
    return entries


def _roles(stage: str, guess: Guess, stages: dict[str, list[Guessed]]) -> Document:
    def own(columns: list[Column], everywhere: bool) -> list[Column]:
        return [c for c in columns if stage in stages_of(c, stages)[: None if everywhere else 1]]

    found = {
        "product_field": [column for column in guess.products[1:] if prefix(column) == stage],
        "stream_field": own(guess.labelled("stream"), everywhere=True),
        "lot_field": own(guess.labelled("lot"), everywhere=False),
        "tool_field": own(guess.labelled("tool"), everywhere=True),
    }
    return {key: columns[0].name for key, columns in found.items() if columns}


def _plain_labels(guess: Guess, document: Document) -> list[str]:
    """Those that got no other role."""
    roles = ("stream_field", "lot_field", "tool_field")
    taken = {stage.get(role) for stage in document["stages"] for role in roles}
    taken.add(document.get("subgroup", {}).get("field"))
    return [column.name for column in guess.labels if column.name not in taken]


def _add_limits(entry: Document, guessed: Guessed, guess: Guess, trial: Trial) -> Iterator[str]:
    """Gives the doubts."""
    if guessed.type != "continuous":
        return
    for variant, given in statements(guessed, guess.variant).items():
        keys, doubt = limit_keys(given, trial.median(entry["name"], variant))
        if variant is None:
            entry |= keys
        elif keys:
            entry.setdefault("limits", {})[variant] = keys
        if doubt:
            yield f'"{entry["name"]}": {doubt}'
