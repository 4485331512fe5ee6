"""What every format is reduced to before its cells are interpreted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from app.readers.layout.specification import Stated
from app.readers.parsed import Rejected


class Record(NamedTuple):
    row: int
    names: tuple[str, ...]
    cells: Sequence[object]
    raw: object
    """Shown if the row is rejected: text, or anything that can be written as JSON."""
    good: bool = True
    """False if the sender marked the values as of bad quality."""
    metric: str | None = None
    """Telegraf's name for these fields together, which is often the stage."""


TagKind = Literal["change", "state", "lost"]
"""A state is what a tag holds, as in a birth, and makes no product. From `lost` on, its updates may
be missing."""
Order = Literal["first", "last", "unknown"]
"""Where a serial stands among its product's values, if they have no times but those of receipt."""


class TagUpdate(NamedTuple):
    row: int
    names: tuple[str, ...]
    """What the tag may be called in a line definition, the most specific name first."""
    value: object
    good: bool
    time: object
    kind: TagKind = "change"
    order: Order | None = None


class Block(NamedTuple):
    """Whole lines of delimited text, left unsplit so that clean ones can be read in bulk."""

    row: int
    text: str
    line_ends: int
    separator: str
    names: tuple[str, ...]
    records: Callable[[], Iterator[Record | Rejected]]
    """Reads it row by row."""


Item = Record | TagUpdate | Block | Rejected


@dataclass(slots=True)
class Source:
    items: Callable[[], Iterator[Item]]
    commas: bool = True
    """False if a look at the start showed that no number has a comma."""
    semicolons: bool = False
    warnings: list[str] = field(default_factory=list)
    stated: Callable[[], dict[str, Stated]] = dict
    """What the input has said so far of each measurement's limits, unit and type."""
    layout: str | None = None
    """In words, unless it is an ordinary table or a gateway's."""
    subgroup: str | None = None
    """The field that names a record's subgroup, if the layout itself has subgroups."""

    def records(self) -> Iterator[Record]:
        for item in self.items():
            for part in item.records() if isinstance(item, Block) else [item]:
                if isinstance(part, Record):
                    yield part
