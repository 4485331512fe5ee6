"""The filter `label=machine:M2`."""

from collections.abc import Collection
from typing import Annotated, NamedTuple

from fastapi import Query
from pydantic import AfterValidator, Field

from app.monitoring.definition import LineDefinition
from app.problem import Problem
from app.web.dependencies import plain_text

LabelQuery = Annotated[
    list[Annotated[str, Field(max_length=401), AfterValidator(plain_text)]] | None,
    Query(
        max_length=100,
        description="Such as `machine:M2`, or a variant as `variant:A`. Repeat it to combine",
    ),
]


class LabelFilter(NamedTuple):
    """A row must have one of the values of each name."""

    labels: dict[str, list[str]]
    variants: list[str]

    @classmethod
    def read(
        cls, asked: list[str] | None, definition: LineDefinition, names: Collection[str]
    ) -> "LabelFilter":
        """`names` are those of the labels. A name or a value may itself have a colon."""
        chosen = cls({}, [])
        known = [*names, *filter(None, [definition.variant_field])]
        aliases = ["variant"] if definition.variant_field else []
        for text in asked or ():
            name = max(
                (n for n in known + aliases if text.startswith(f"{n}:")), key=len, default=""
            )
            if not name:
                has = f"has {', '.join(known)}" if known else "has none; see label_fields"
                raise Problem(422, f'label: "{text}" is not NAME:VALUE of a label; the line {has}')
            values = chosen.labels.setdefault(name, []) if name in names else chosen.variants
            values.append(text[len(name) + 1 :])
        return chosen
