"""Splits JSON text into documents: one, the elements of an array, or one per line.

The standard library's parser is the lenient one here: it takes the NaN and Infinity that Python
and JavaScript tools write, and can start anywhere in a buffer.
"""

import json
import re
from collections.abc import Iterator
from itertools import chain

from app.readers.bytes.text import Text
from app.readers.limits import MAX_JSON_VALUES, MAX_NESTING
from app.readers.parsed import Rejected, TooLarge, Unreadable
from app.readers.values.labels import PADDING, raw_text

TOO_DEEP = f"JSON may be nested {MAX_NESTING} levels deep"

_DECODER = json.JSONDecoder(strict=False)
_GAP = re.compile(r"(?:[\s\0\ufeff]++|(?://|#)[^\n]*+)*+")
_ARRAY = re.compile(r"\s*\[\s*(?:[\[\]{\"]|[-\d.]+\s*[,\]]|null|true|false|$)")

Document = tuple[int, object]


def is_json(head: str) -> bool:
    """A title such as [Export] starts with a bracket too."""
    start = _after_gap(head, 0)
    return head.startswith("{", start) or bool(_ARRAY.match(head, start))


def _after_gap(text: str, start: int) -> int:
    """Past white space, and comments between documents."""
    gap = _GAP.match(text, start)
    return gap.end() if gap else start


def documents(text: Text) -> Iterator[Document | Rejected]:
    """Each with its line if there is one per line, or else with its place from 1."""
    head = text.head[_after_gap(text.head, 0) :]
    lines = [line.strip(PADDING) for line in head.split("\n", 50)[:50]]
    lines = [line for line in lines if line]
    whole = sum(line.startswith("{") and line.endswith("}") for line in lines)
    opens_more = lines[0].startswith("[") or lines[0].endswith(("[", "{"))
    if len(lines) > 1 and 2 * whole >= len(lines) and not opens_more and not _wraps(head):
        return _by_line(text)
    return enumerate(_Buffer(text).documents(), 1)


def _wraps(head: str) -> bool:
    """Whether the first document is sound and takes several lines."""
    try:
        return "\n" in head[: _decode(head, 0)[1]]
    except json.JSONDecodeError:
        return False


def _by_line(text: Text) -> Iterator[Document | Rejected]:
    number, rest = 0, ""
    for piece in chain(text.pieces(), ["\n"]):
        *lines, rest = (rest + piece).split("\n")
        _check_size(rest)
        for line in lines:
            number += 1
            line = line.strip(PADDING)
            if not line or line.startswith(("//", "#")):
                continue
            try:
                document, end = _decode(line, 0)
                if line[end:].strip(" ,"):
                    raise json.JSONDecodeError("Extra data", line, end)
                yield number, document
            except json.JSONDecodeError as error:
                reason = f"not valid JSON at column {error.colno}: {_cause(error)}"
                yield Rejected(number, reason, raw_text(line))


class _Buffer:
    """Holds only as much of the text as the next document needs."""

    def __init__(self, text: Text) -> None:
        self._pieces = text.pieces()
        self._warnings = text.warnings
        self._text = ""
        self._at = 0
        self._lines_dropped = 0

    def documents(self) -> Iterator[object]:
        while letter := self._peek():
            if letter != "[":
                yield self._value()
                continue
            self._at += 1
            while self._peek() != "]":
                yield self._value()
                if self._peek() == ",":
                    self._at += 1
                elif self._peek() != "]":
                    cause = "Expecting ',' or ']'"
                    raise self._invalid(json.JSONDecodeError(cause, self._text, self._at))
            self._at += 1

    def _peek(self) -> str:
        while True:
            self._at = _after_gap(self._text, self._at)
            if self._at < len(self._text) or not self._extend():
                return self._text[self._at : self._at + 1]

    def _value(self) -> object:
        while True:
            try:
                value, self._at = _decode(self._text, self._at)
            except json.JSONDecodeError as error:
                cut_off = error.pos > len(self._text) - 20 or error.msg.startswith("Unterminated")
                if not (cut_off and self._extend()):
                    raise self._invalid(error) from None
            else:
                return value

    def _extend(self) -> bool:
        """At least doubles what is left, so that a long document is not parsed too often."""
        parts = [self._text[self._at :]]
        for piece in self._pieces:
            parts.append(piece)
            if sum(map(len, parts)) >= 2 * len(parts[0]):
                break
        if len(parts) == 1:
            return False
        self._lines_dropped += self._text.count("\n", 0, self._at)
        self._text, self._at = "".join(parts), 0
        _check_size(self._text)
        return True

    def _invalid(self, error: json.JSONDecodeError) -> Unreadable:
        at = f"line {self._lines_dropped + error.lineno}, column {error.colno}"
        ended = not self._text[error.pos :].strip()
        cause = "the text ends too soon" if ended else _cause(error)
        # In the wrong code page, half of a letter can turn into a backslash.
        return Unreadable("; ".join([f"not valid JSON at {at}: {cause}", *self._warnings]))


def _decode(text: str, start: int) -> tuple[object, int]:
    try:
        return _DECODER.raw_decode(text, start)
    except RecursionError:
        raise TooLarge(TOO_DEEP) from None
    except json.JSONDecodeError:
        raise
    except ValueError:
        raise json.JSONDecodeError("A number has too many digits", text, start) from None


def _check_size(text: str) -> None:
    if len(text) > MAX_JSON_VALUES and sum(map(text.count, ",[{")) > MAX_JSON_VALUES:
        raise TooLarge(
            f"a JSON object may hold {MAX_JSON_VALUES:,} values; send an array, or one per line"
        )


def _cause(error: json.JSONDecodeError) -> str:
    return error.msg[0].lower() + error.msg[1:].removesuffix(" at").removesuffix(" starting")
