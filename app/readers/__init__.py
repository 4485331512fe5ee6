"""Turns what gateways send and people save into arrivals. Formats are recognised by content.

`payload` and `files` are the ways in. From there an input takes four steps, a package each:

1. `bytes` gives its text, whatever that was saved in.
2. `table` splits text or a workbook into rows of cells, or into JSON documents.
3. `layout` finds what is where, and gives records of named cells. `layout.formats` shows the order
   in which layouts are tried, and each has a module.
4. `arrivals` reads their cells. `chunks` hands it each record, and tag updates to `tags` first.

So a name (`fields`) and a number or a time (`values`) mean the same in every format. No step
imports a later one.
"""

from app.readers.files import read_file
from app.readers.parsed import Parsed, Rejected, TooLarge, Unreadable
from app.readers.payload import read_payload, settle

__all__ = ["Parsed", "Rejected", "TooLarge", "Unreadable", "read_file", "read_payload", "settle"]
