"""Writes to several tables in one statement. Each table's rows travel as an array per column."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, get_args, get_type_hints

from app.stores.postgres import json_text

_TYPES = {
    int: "int8",
    float: "float8",
    bool: "bool",
    str: "text",
    bytes: "bytea",
    datetime: "timestamptz",
}
_AS_LITERAL = ("int8", "float8", "bool", "text")
"""Arrays of these travel as text, which msgspec writes ten times as fast as asyncpg packs them."""


@dataclass(frozen=True, eq=False)
class Part:
    row: type[tuple[Any, ...]]
    """A named tuple. Its fields, and `ordinal`, are the columns that `sql` reads from `{new}`."""
    sql: str
    """Clauses of a WITH."""

    def clauses(self, numbers: Iterator[int]) -> str:
        """Each column takes the next of `numbers` as its parameter."""
        arrays = ", ".join(
            f"${next(numbers)}{'::text' if kind in _AS_LITERAL else ''}::{kind}[]"
            for kind in self._types.values()
        )
        names = ", ".join(f'"{name}"' for name in self._types)
        return self.sql.format(new=f"unnest({arrays}) WITH ORDINALITY AS new({names}, ordinal)")

    def parameters(self, rows: Sequence[tuple[Any, ...]]) -> list[Any]:
        columns = zip(*rows, strict=True) if rows else [()] * len(self._types)
        arrays: list[Any] = []
        for column, kind in zip(columns, self._types.values(), strict=True):
            if column and column[0] is None and column.count(None) == len(column):
                column = ()  # unnest pads it with nulls
            arrays.append(_literal(column) if kind in _AS_LITERAL else column)
        return arrays

    @cached_property
    def _types(self) -> dict[str, str]:
        hints = get_type_hints(self.row)
        return {name: _TYPES[(get_args(hint) or [hint])[0]] for name, hint in hints.items()}


def _literal(column: Sequence[Any]) -> str:
    """JSON's spelling is Postgres's too, but for control characters, which need no escape there."""
    elements = json_text(column)[1:-1]
    if "\\" in elements:
        elements = ",".join(
            "null" if text is None else '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
            for text in column
        )
    return f"{{{elements}}}"
