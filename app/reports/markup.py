"""Builds HTML and SVG. Plain text is always escaped, so none of it can be markup."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import TypeAlias


class Markup(str):
    """Text that is markup already."""


Content: TypeAlias = str | Iterable["Content"] | None


def tag(selector: str, *content: Content, **attributes: str | float) -> Markup:
    """`tag("p.quiet", "text", aria_label="x")`. Content that is None is left out."""
    name, *classes = selector.split(".")
    values = attributes | ({"class": " ".join(classes)} if classes else {})
    written = "".join(f' {key.replace("_", "-")}="{_value(v)}"' for key, v in values.items())
    return Markup(f"<{name}{written}>{_joined(content)}</{name}>")


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]]) -> Markup:
    """A heading that starts with ">" is that of a column of numbers."""
    looks = [".number" * heading.startswith(">") for heading in headings]
    head = (tag(f"th{look}", text.lstrip(">")) for look, text in zip(looks, headings, strict=True))
    body = (
        tag("tr", (tag(f"td{look}", cell) for look, cell in zip(looks, row, strict=True)))
        for row in rows
    )
    return tag("table", tag("thead", tag("tr", head)), tag("tbody", body))


def _value(value: str | float) -> str:
    return escape(value) if isinstance(value, str) else f"{value:.4g}"


def _joined(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Markup) else escape(content, quote=False)
    return "".join(map(_joined, content or ()))
