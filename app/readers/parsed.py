"""What reading gives: arrivals, and an account of everything that did not become one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from app.monitoring.arrivals import Arrivals


class Unreadable(ValueError):
    """The whole input cannot be read, or is ambiguous."""


class TooLarge(Unreadable):
    """The input is past a limit, which the message names."""


class BadCell(ValueError):
    """One value cannot be read. The rest of the input is not affected."""


@dataclass(frozen=True, slots=True)
class Rejected:
    row: int
    """From 1: the line of a text file or sheet, or the place in a JSON array."""
    reason: str
    raw: str


@dataclass(slots=True)
class Parsed:
    arrivals: Arrivals
    rows: Sequence[int] = ()
    """Where each arrival stood in the input, counted like `Rejected.row`."""
    rejected: list[Rejected] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unknown_fields: dict[str, str | None] = field(default_factory=dict)
    """Each name that the line does not know, with the known name that is near it."""
    bad_quality: int = 0
    tags: bytes | None = None
    """What a tag stream carries over to its next payload; None for other formats."""
    settling: bool = False
    """Whether `tags` holds a product that a later payload, or `settle`, will complete."""
    late: set[tuple[str, int]] = field(default_factory=set)
    """Serials and times that a tag stream may have made arrivals of before, with other gaps."""

    def reorder(self, order: NDArray[np.intp]) -> None:
        self.arrivals = self.arrivals[order]
        self.rows = [self.rows[index] for index in order.tolist()]
