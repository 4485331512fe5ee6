"""Turns what gateways send and people save into arrivals. Formats are recognised by content.

`payload` and `files` are the ways in. `formats` picks a reader, which yields the items of `source`.
`chunks` hands those to one `Collector`, and tag updates to `tags` first, so that a name (`fields`)
and a number or a time (`cells`) mean the same in every format. `clean_json` and `clean_csv` are
short cuts for input that needs no explanation.
"""

from app.readers.files import read_file
from app.readers.parsed import Parsed, Rejected, TooLarge, Unreadable
from app.readers.payload import read_payload, settle

__all__ = ["Parsed", "Rejected", "TooLarge", "Unreadable", "read_file", "read_payload", "settle"]
