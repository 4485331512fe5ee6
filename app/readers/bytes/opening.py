"""Gets at an input's bytes, and names the kinds of file that cannot be read."""

import gzip
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from app.readers.parsed import Unreadable

Opener = Callable[[], BinaryIO]
"""Opens the input from its start. An ambiguous value is settled by a second look at the rest."""

NEXT_FILE = "\f"
"""A line with only this stands between a Q-DAS description and its file of values."""

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as plain xlsx or CSV",
    b"\x1f\x8b": "gzip data; unzip it, or send it with Content-Encoding: gzip",
    b"%PDF": "a PDF document; export the data as CSV or xlsx",
    b"PAR1": "a Parquet file; export the data as CSV",
    b"TDSm": "a LabVIEW TDMS file; save the data as LVM or CSV",
    b"<?xml": "XML; export the data as CSV, JSON or xlsx",
}


def is_workbook(opener: Opener) -> bool:
    """Raises Unreadable if the input is neither a workbook nor text."""
    with opener() as stream:
        start = stream.read(8)
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise Unreadable(f"this is {what}")
    return start.startswith(b"PK\x03\x04")


@contextmanager
def plain_file(path: Path) -> Iterator[Path]:
    """The file itself, or a copy that can be read twice: of a pipe, of gzip, or of a Q-DAS pair."""
    try:
        with path.open("rb") as stream:
            zipped = stream.peek(2).startswith(b"\x1f\x8b")
            pair = _described_values(path)
            if stream.seekable() and not zipped and not pair:
                yield path
                return
            with tempfile.TemporaryDirectory() as folder:
                copy = Path(folder, "data")
                with copy.open("wb") as target:
                    if pair:
                        target.write(f"\n{NEXT_FILE}\n".encode().join(map(Path.read_bytes, pair)))
                    else:
                        unzipped = gzip.GzipFile(fileobj=stream) if zipped else stream
                        shutil.copyfileobj(unzipped, target)
                yield copy
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise Unreadable(f"cannot unzip the file: {error}") from None
    except OSError as error:
        if error.filename != os.fspath(path):
            raise
        raise Unreadable(f"cannot open the file: {error.strerror}") from None


def _described_values(path: Path) -> list[Path]:
    """The DFD and the DFX file of one name, if this is either and both can be read."""
    if path.suffix.lower() not in (".dfd", ".dfx"):
        return []
    pair = []
    for suffix in (".dfd", ".dfx"):
        spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
        pair += [each for each in spellings if each.is_file() and os.access(each, os.R_OK)][:1]
    return pair if len(pair) == 2 else []
