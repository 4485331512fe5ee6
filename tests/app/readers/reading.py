"""A small line, and readers' results in a form that is easy to compare."""

import io
import json

import openpyxl

from app.monitoring.arrivals import format_time
from app.monitoring.definition_text import check_definition
from app.readers import read_payload

STAGES = [
    {"name": "saw", "measurements": ["weight"]},
    {
        "name": "mill",
        "measurements": [
            {"name": "groove_depth", "source": "Line1.Mill.Depth", "unit": "mm"},
            {"name": "ok", "type": "pass_fail"},
            {"name": "burrs", "type": "defectives", "sample_size": 30},
        ],
    },
]


def line(**settings):
    return check_definition({"stages": STAGES} | settings)


def read(body, tags=None, **settings):
    if not isinstance(body, str | bytes):
        body = json.dumps(body)
    return read_payload(line(**settings), body.encode() if isinstance(body, str) else body, tags)


def table(parsed):
    """A tuple per arrival: product, time and the values, with None for what is missing."""
    arrivals = parsed.arrivals
    return [
        (product, format_time(time), *(None if value != value else value for value in values))
        for product, time, values in zip(
            arrivals.products, arrivals.times, arrivals.values.tolist(), strict=True
        )
    ]


def weights(parsed):
    return [row[2] for row in table(parsed)]


def times(parsed):
    return [row[1] for row in table(parsed)]


def workbook(rows, *more_sheets, adjust=None):
    book = openpyxl.Workbook()
    for index, sheet_rows in enumerate([rows, *more_sheets]):
        sheet = book.create_sheet(f"Run {index + 1}") if index else book.active
        for row in sheet_rows:
            sheet.append(row)
    if adjust:
        adjust(book.active)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
