"""Reads a file of any size, in chunks and in charting order."""

import pickle
import tempfile
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from app.monitoring.arrivals import NO_TIME
from app.monitoring.definition import LineDefinition
from app.readers.bytes.opening import plain_file
from app.readers.chunks import read_chunks
from app.readers.fields import fields_of
from app.readers.layout.formats import open_source
from app.readers.limits import MAX_UNZIPPED_FILE_BYTES
from app.readers.parsed import Parsed

_NEWEST_FIRST = 0.8
"""The share of a file's first steps in time that must go back for it to be reversed."""


def read_file(
    definition: LineDefinition, path: Path | str, progress: Callable[[float], None] | None = None
) -> Iterator[Parsed]:
    """Keeps the file's order, but reverses one that runs newest first.

    Chunks may have no arrivals. `progress` is told the share of the file that has been read.
    """
    with plain_file(Path(path)) as plain:
        streams: list[BinaryIO] = []

        def opener() -> BinaryIO:
            streams[:] = [*(stream for stream in streams if not stream.closed), plain.open("rb")]
            return streams[-1]

        def chunks() -> Iterator[Parsed]:
            for chunk in read_chunks(definition, source):
                if progress is not None:
                    read = next((stream.tell() for stream in streams if not stream.closed), size)
                    progress(read / size)
                yield chunk

        size = plain.stat().st_size
        fields = fields_of(definition)
        source = open_source(opener, fields, definition.encoding, MAX_UNZIPPED_FILE_BYTES)
        yield from _noting_jumps(_oldest_first(chunks()))


def _oldest_first(chunks: Iterator[Parsed]) -> Iterator[Parsed]:
    first: list[Parsed] = []
    for chunk in chunks:
        first.append(chunk)
        if sum(len(part.arrivals) for part in first) >= 1000:
            break
    times = np.concatenate([part.arrivals.times for part in first])
    steps = np.diff(times[times != NO_TIME])
    if np.count_nonzero(steps < 0) <= _NEWEST_FIRST * np.count_nonzero(steps):
        yield from chain(first, chunks)
        return
    with tempfile.TemporaryFile() as spool:
        starts = []
        for chunk in chain(first, chunks):
            chunk.reorder(np.arange(len(chunk.arrivals))[::-1])
            starts.append(spool.tell())
            pickle.dump(chunk, spool)
        for start in reversed(starts):
            spool.seek(start)
            yield pickle.load(spool)


def _noting_jumps(chunks: Iterator[Parsed]) -> Iterator[Parsed]:
    latest, jumps, first_row = NO_TIME, 0, 0
    for chunk in chunks:
        timed = (chunk.arrivals.times != NO_TIME).nonzero()[0]
        times = np.concatenate([[latest], chunk.arrivals.times[timed]])
        back = timed[times[1:] < times[:-1]]
        if len(back) and not jumps:
            first_row = chunk.rows[back[0]]
        latest, jumps = times[-1], jumps + len(back)
        yield chunk
    if jumps:
        more = f" and in {jumps - 1:,} more" if jumps > 1 else ""
        warning = f"time goes backwards in row {first_row}{more}; the file's order was kept"
        yield Parsed(chunk.arrivals[:0], warnings=[warning])
