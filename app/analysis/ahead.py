"""Reads a file in a thread of its own, while the line is calibrated and charted."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Self

from app.analysis.duplicates import Duplicates
from app.analysis.tally import Tally
from app.monitoring.arrivals import Arrivals
from app.monitoring.definition import LineDefinition
from app.readers import Unreadable, read_file

Progress = Callable[[float], None]

_BYTES_AHEAD = 50_000_000
_ROW_BYTES = 100  # besides its readings


class FileAhead:
    """Starts reading when it is entered. Its `tally` is complete once `arrivals` has ended."""

    def __init__(self, definition: LineDefinition, path: Path) -> None:
        self.tally = Tally()
        self._parts = self._read(definition, path)
        self._pool = ThreadPoolExecutor(1)
        self._coming: deque[Future[tuple[Arrivals, float] | None]] = deque()
        self._depth = 1

    def __enter__(self) -> Self:
        """Raises Unreadable, as `arrivals` can later on."""
        self._ask()
        first = self._coming[0].result()
        if first is not None:
            size = first[0].values.nbytes + _ROW_BYTES * len(first[0])
            self._depth = min(max(_BYTES_AHEAD // size, 1), 20)
            self._ask()
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._parts.close()

    def arrivals(self, progress: Progress) -> Iterator[Arrivals]:
        """In charting order, without duplicates."""
        while part := self._coming.popleft().result():
            self._ask()
            yield part[0]
            progress(part[1])

    def _ask(self) -> None:
        while len(self._coming) < self._depth:
            self._coming.append(self._pool.submit(next, self._parts, None))

    def _read(
        self, definition: LineDefinition, path: Path
    ) -> Generator[tuple[Arrivals, float], None, None]:
        tally, duplicates, shares = self.tally, Duplicates(definition), deque([0.0], 1)
        for chunk in read_file(definition, path, shares.append):
            tally.note(chunk)
            arrivals = duplicates.removed_from(chunk.arrivals)
            tally.accepted += len(arrivals)
            tally.duplicates += len(chunk.arrivals) - len(arrivals)
            if len(arrivals):
                yield arrivals, shares[0]
        if not tally.accepted:
            raise Unreadable(tally.why_nothing())
