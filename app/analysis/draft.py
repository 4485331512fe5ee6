"""Drafts a line definition from a data file, as YAML with comments."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from io import BytesIO
from itertools import islice

import yaml

from app.analysis.guess import Guess, Guessed, guess_columns
from app.analysis.sample import Sample, read_sample
from app.analysis.stages import guess_stages, prefix
from app.analysis.tally import counted
from app.monitoring.definition_text import BadDefinition, read_definition
from app.readers.arrivals.chunks import read_chunks
from app.readers.fields import fields_of
from app.readers.layout.formats import open_source
from app.readers.layout.source import Opener
from app.readers.limits import MAX_UNZIPPED_BYTES
from app.readers.parsed import Unreadable
from charts.baseline.history import MIN_READINGS

_LEARN_FROM = 500
_SHOWN_DOUBTS = 5


def draft_from_bytes(content: bytes, max_unzipped: int = MAX_UNZIPPED_BYTES) -> str:
    """Raises Unreadable if the content holds no measurements. The draft is a valid definition."""
    return draft_definition(lambda: BytesIO(content), None, max_unzipped)


def draft_definition(opener: Opener, encoding: str | None, max_unzipped: int) -> str:
    sample = read_sample(opener, encoding, max_unzipped)
    guess = guess_columns(sample)
    if not guess.measurements:
        reasons = "; ".join(f'"{name}": {why}' for name, why in islice(guess.left_out.items(), 10))
        raise Unreadable(f"no column looks like a measurement ({reasons or 'none has numbers'})")
    draft = "\n".join(_lines(sample, guess, encoding)) + "\n"
    doubts = [line for doubt in _doubts(draft, opener, max_unzipped) for line in _comment(doubt)]
    return "\n".join([*doubts, draft])


def _doubts(draft: str, opener: Opener, max_unzipped: int) -> list[str]:
    """What reading the start of the file with the draft has to say."""
    try:
        definition = read_definition(draft.encode())
    except BadDefinition as error:
        raise Unreadable(f"the file's names make no valid line definition: {error}") from None
    try:
        source = open_source(opener, fields_of(definition), definition.encoding, max_unzipped)
        first = next(read_chunks(definition, source))
    except Unreadable as error:
        return [f"TO SETTLE FIRST: {error}."]
    notes = [f"Note: {warning}." for warning in dict.fromkeys(source.warnings + first.warnings)]
    if first.rejected:
        rejected = first.rejected[0]
        heading = "Note" if len(first.arrivals) else "TO SETTLE FIRST"
        more = f", and {len(first.rejected) - 1:,} more" if len(first.rejected) > 1 else ""
        notes.insert(0, f"{heading}: row {rejected.row} is rejected{more}: {rejected.reason}.")
    return notes[:_SHOWN_DOUBTS]


def _lines(sample: Sample, guess: Guess, encoding: str | None) -> Iterator[str]:
    yield "# A line definition, guessed from the data. Check the stages above all."
    yield from _field_lines(guess, encoding)
    yield ""
    yield from _stage_lines(sample, guess)
    yield ""
    products = max(len(guessed.column.cells) for guessed in guess.measurements)
    if guess.products and not sample.wide:
        products = len(set(map(str, guess.products[0].cells)))
    learn_from = _LEARN_FROM
    if sample.whole and products < 1.4 * _LEARN_FROM:
        learn_from = max(MIN_READINGS, products // 2)
        short = counted(products, "product")
        yield f"# The file is short, at {short}. A baseline of {_LEARN_FROM} is better."
    yield f"baseline: {{learn_from: {learn_from}}}  # these first products should be healthy"
    yield "arl0: 1000  # products between false alarms, on average, for the whole line"


def _field_lines(guess: Guess, encoding: str | None) -> Iterator[str]:
    if guess.products:
        yield f"product_field: {_scalar(guess.products[0].name)}  # the serial that joins stations"
    else:
        yield "# product_field: serial  # none found; needed if stations report separately"
    if guess.time:
        names = ", ".join(_scalar(column.name) for column in guess.time)
        yield f"time_field: {names if len(guess.time) == 1 else f'[{names}]'}"
        yield "# timezone: Europe/Berlin  # of times without an offset; UTC if left out"
        yield "# date_order: dmy  # or mdy; settles 03/04/2026"
    if guess.variant:
        yield f"variant_field: {_scalar(guess.variant.name)}  # each variant gets its own baseline"
    yield '# decimal: ","  # or "."; settles 1,234'
    if encoding:
        yield f"encoding: {_scalar(encoding)}"


def _stage_lines(sample: Sample, guess: Guess) -> Iterator[str]:
    yield "# A stage for each station, in the order that a product passes them. An alarm blames"
    yield "# a stage, so put each station's measurements together, under its usual name."
    yield "# A measurement may be written out: {name: depth, unit: mm, lsl: 0.75, usl: 0.85}"
    yield "stages:"
    uses = Counter(guessed.short_name.casefold() for guessed in guess.measurements)
    for stage, members in guess_stages(sample, guess).items():
        yield f"  - name: {_scalar(stage)}"
        serials = [column.name for column in guess.products[1:] if prefix(column) == stage]
        if serials:
            yield f"    product_field: {_scalar(serials[0])}"
        yield "    measurements:"
        for guessed in members:
            short = guessed.short_name
            name = short if uses[short.casefold()] == 1 else guessed.source
            yield f"      - {_measurement(guessed, name)}"
    if guess.left_out:
        yield "# Left out:"
        for name, why in islice(guess.left_out.items(), 50):
            yield f"#   {_scalar(name)}: {why}"


def _measurement(guessed: Guessed, name: str) -> str:
    entries = [f"source: {_scalar(guessed.source)}"] if name != guessed.source else []
    if guessed.unit:
        entries.append(f"unit: {_scalar(guessed.unit)}")
    if guessed.type != "continuous":
        entries.append(f"type: {guessed.type}")
    if guessed.sample_size is not None:
        entries.append(f"sample_size: {guessed.sample_size}")
    return f"{{name: {_scalar(name)}, {', '.join(entries)}}}" if entries else _scalar(name)


def _scalar(text: str) -> str:
    """Text that YAML reads back as that text, also in a comment and between brackets."""
    if re.fullmatch(r"[^\W\d][\w. -]*", text) and yaml.safe_load(text) == text:
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in quoted)


def _comment(text: str) -> list[str]:
    shown = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in textwrap.wrap(shown, 98)]
