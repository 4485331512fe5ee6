"""Runs a source's items through the collector, in the order of the input."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import cast

from app.monitoring.definition import LineDefinition
from app.readers.arrivals.collector import Collector
from app.readers.layout.source import Block, Item, Record, Source, TagUpdate
from app.readers.parsed import Parsed, Rejected, TooLarge
from app.readers.tags.stream import TagStream

CHUNK_ROWS = 10_000
_BLOCKS_AHEAD = 2
_BULK_FROM = 200_000
"""Characters in a block from which reading in bulk repays loading pyarrow."""


def read_chunks(
    definition: LineDefinition,
    source: Source,
    tags: bytes | None = None,
    max_rows: int | None = None,
) -> Iterator[Parsed]:
    """A request has `max_rows`, and its tag stream goes on in the next. A file's ends with it."""
    collector = Collector(definition, source)
    stream = None
    is_file = max_rows is None
    rows = 0
    for item in _in_bulk_where_clean(source, collector):
        rows += len(item.arrivals) if isinstance(item, Parsed) else 1
        if max_rows is not None and rows > max_rows:
            raise TooLarge(f"a request to this line may have {max_rows:,} rows; send it in parts")
        if isinstance(item, Record):
            waiting = len(collector) + len(collector.account.rejected)
            if is_file and waiting >= CHUNK_ROWS and collector.may_end_before(item):
                yield collector.take()
            collector.add(item)
        elif isinstance(item, TagUpdate):
            if stream is None:
                stream = TagStream(collector, definition, tags)
            stream.add(item)
            if is_file and len(stream) >= 10 * CHUNK_ROWS:
                stream.apply()
                yield collector.take()
        elif isinstance(item, Rejected):
            collector.account.rejected.append(item)
        elif isinstance(item, Parsed):
            yield collector.take()
            yield item
    if stream is not None:
        stream.apply()
        if is_file:
            stream.finish()
    for warning in source.warnings:
        collector.account.warn(warning)
    collector.account.close()
    last = collector.take()
    if stream is not None:
        stream.hand_over(last)
    yield last


def _in_bulk_where_clean(source: Source, collector: Collector) -> Iterator[Item | Parsed]:
    items = source.items()
    for item in items:
        if not isinstance(item, Block):
            yield item
        elif len(item.text) < _BULK_FROM:
            collector.layout(item.names)
            yield from item.records()
        else:
            yield from _in_bulk(item, cast(Iterator[Block], items), collector)


def _in_bulk(first: Block, rest: Iterator[Block], collector: Collector) -> Iterator[Item | Parsed]:
    """Splitting releases the interpreter lock, so the next blocks are split in the meantime."""
    from app.readers.arrivals.clean_csv import CleanBlocks

    clean = CleanBlocks(first, collector)
    with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
        started = ((block, pool.submit(clean.split, block)) for block in chain([first], rest))
        ahead = deque(islice(started, _BLOCKS_AHEAD))
        while ahead:
            ahead.extend(islice(started, 1))
            block, split = ahead.popleft()
            parsed = clean.read(block, split.result())
            yield from block.records() if parsed is None else [parsed]
