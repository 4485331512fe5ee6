"""Users' text, made safe to store and to show."""

import json
import re

from app.readers.limits import MAX_PRODUCT_LENGTH, MAX_RAW_LENGTH
from app.readers.parsed import BadCell

PADDING = "\0 \t\r\n\x0b\x0c\xa0\u2007\u202f\u3000\u200b\ufeff\x1a"
_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "(null)", "none", "nil"}
    | {"missing", "no data", "-", "--", "---", "–", "—", "?", ".", "*", "\\n"}
)

_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff]")
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_WHOLE_NUMBER = re.compile(r"[1-9][0-9]*\.0")


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.strip(PADDING).lower() in _MISSING
    return cell is None or cell != cell


def read_label(cell: object) -> str | None:
    """A product or a variant. Padding goes and leading zeros stay: 007 is not 7."""
    if isinstance(cell, str):
        label = cell.strip(PADDING)
        if label.startswith('="') and label.endswith('"'):
            label = label[2:-1].strip(PADDING)  # how exports keep a spreadsheet off leading zeros
    elif cell is None or cell != cell:
        return None
    elif isinstance(cell, float) and cell.is_integer():
        label = str(int(cell))
    elif isinstance(cell, bool | list | dict):
        raise BadCell(f"{quoted(cell)} is neither text nor a number")
    else:
        label = str(cell)
    if len(label) > MAX_PRODUCT_LENGTH:
        raise BadCell(f"{quoted(label)} is longer than {MAX_PRODUCT_LENGTH} characters")
    if not label.isprintable():
        return _CONTROL.sub("\ufffd", label)
    if label.endswith(".0") and _WHOLE_NUMBER.fullmatch(label):
        return label[:-2]  # a column of serials with a gap in it, saved by pandas
    return label or None


def read_product(cell: object) -> str | None:
    """Rows whose serial is NA are not all one product. A variant, though, may be called that."""
    label = read_label(cell)
    return None if label is None or label.lower() in _MISSING else label


def read_own_label(cell: object) -> str | None:
    """A machine, a lot or another of the line's labels. A flag will do as one."""
    return str(cell).lower() if isinstance(cell, bool) else read_product(cell)


def read_products(cells: list[str]) -> list[str | None]:
    """`read_product` of each, with one look at all of them if none needs a change."""
    text = f"|{'|'.join(cells)}|"
    if (
        text.isprintable()
        and not any(part in text for part in ("| ", " |", ".0|", "|="))
        and max(map(len, cells), default=0) <= MAX_PRODUCT_LENGTH
        and _MISSING.isdisjoint(map(str.lower, cells))
    ):
        return [*cells]
    return [read_product(cell) for cell in cells]


def printable(text: str, length: int = MAX_PRODUCT_LENGTH) -> str:
    return _CONTROL.sub("\ufffd", text if len(text) <= length else text[: length - 1] + "…")


def quoted(cell: object) -> str:
    """A value as it stands in a message."""
    if isinstance(cell, str):
        return f'"{printable(cell, 60)}"'
    return printable(raw_text(cell), 60)


def raw_text(raw: object) -> str:
    """What is kept of a rejected row."""
    try:
        text = raw if isinstance(raw, str) else json.dumps(raw, ensure_ascii=False, default=str)
    except RecursionError:
        text = "…"
    return _UNSTORABLE.sub("\ufffd", text[:MAX_RAW_LENGTH])
