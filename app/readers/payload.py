"""Reads the body of one request."""

from collections.abc import Sequence
from io import BytesIO

from app.monitoring.arrivals import Arrivals
from app.monitoring.definition import LineDefinition
from app.readers.arrivals.clean_json import read_clean_json
from app.readers.arrivals.collector import Collector, sort_by_time
from app.readers.chunks import read_chunks
from app.readers.fields import fields_of
from app.readers.layout.formats import open_source
from app.readers.layout.source import Item, Source
from app.readers.limits import MAX_UNZIPPED_BYTES, max_rows
from app.readers.parsed import Parsed
from app.readers.tags.stream import TagStream


def read_payload(
    definition: LineDefinition,
    body: bytes,
    tags: bytes | None = None,
    max_unzipped: int = MAX_UNZIPPED_BYTES,
) -> Parsed:
    """The arrivals are in time order if all have a time, and otherwise as sent.

    `tags` is the line's last `Parsed.tags`, from which a stream of tags goes on.
    """
    parsed = read_clean_json(definition, body) if body.startswith((b"{", b"[")) else None
    if parsed is None:
        fields = fields_of(definition)
        source = open_source(lambda: BytesIO(body), fields, definition.encoding, max_unzipped)
        parsed = joined(list(read_chunks(definition, source, tags, max_rows(fields.width))))
    return _in_order(parsed)


def read_items(definition: LineDefinition, items: Sequence[Item], tags: bytes | None) -> Parsed:
    """Like `read_payload`, for what a protocol has already decoded."""
    source = Source(lambda: iter(items))
    return _in_order(joined(list(read_chunks(definition, source, tags, len(items)))))


def settle(definition: LineDefinition, tags: bytes) -> Parsed:
    """Completes the products that were still settling when a tag stream fell quiet."""
    collector = Collector(definition, Source(lambda: iter(())))
    stream = TagStream(collector, definition, tags)
    stream.finish()
    parsed = collector.take()
    stream.hand_over(parsed)
    return parsed


def _in_order(parsed: Parsed) -> Parsed:
    """Where a tag stream's clock went back, it knows the order better than the times do."""
    if not parsed.late:
        sort_by_time(parsed)
    return parsed


def joined(chunks: list[Parsed]) -> Parsed:
    if len(chunks) == 1:
        return chunks[0]
    return Parsed(
        Arrivals.joined([chunk.arrivals for chunk in chunks]),
        [row for chunk in chunks for row in chunk.rows],
        [rejected for chunk in chunks for rejected in chunk.rejected],
        [warning for chunk in chunks for warning in chunk.warnings],
        {name: near for chunk in chunks for name, near in chunk.unknown_fields.items()},
        sum(chunk.bad_quality for chunk in chunks),
        chunks[-1].tags,
        chunks[-1].settling,
        {late for chunk in chunks for late in chunk.late},
    )
