"""How much the readers take. Files are streamed, so the limits per request do not bind them."""

MAX_ROWS = 500_000
"""Rows, records or tag updates per request."""
MAX_READINGS = 16_000_000
"""Rows per request times the line's measurements: the size of the table that they fill."""
MAX_UNZIPPED_BYTES = 64 * 1024 * 1024
"""Of a workbook in a request, unless the caller sets another limit."""
MAX_UNZIPPED_FILE_BYTES = 4 * 1024**3

MAX_NESTING = 16
MAX_FIELDS = 5_000
"""Columns of a table, or fields of a record."""
MAX_LINE_LENGTH = 1_000_000
MAX_JSON_VALUES = 3_000_000
"""In one JSON object, which unlike an array cannot be read piece by piece."""
MAX_HELD_CELLS = 2_000_000
"""Of a Q-DAS file, or of a sheet with parts in columns. These are held whole."""
MAX_PRODUCT_LENGTH = 200
"""Also of a variant."""

MAX_UNKNOWN_FIELDS = 50
MAX_RAW_LENGTH = 2_000
"""What is kept of a rejected row."""


def max_rows(measurements: int) -> int:
    return min(MAX_ROWS, MAX_READINGS // measurements)
