"""`stagewatch init`"""

import sys
from pathlib import Path
from typing import Annotated

import typer


def init(
    file: Annotated[Path, typer.Argument(help="A CSV, JSON, xlsx, Q-DAS or LabVIEW file")],
    encoding: Annotated[
        str | None, typer.Option(help="The file's code page, such as cp1250, if not UTF-8")
    ] = None,
) -> None:
    """Print a line definition to start from, read off a data file."""
    from app.analysis.draft import make_draft
    from app.analysis.terminal import reading, say
    from app.readers.bytes.opening import plain_file
    from app.readers.limits import MAX_UNZIPPED_FILE_BYTES

    with reading(file), plain_file(file) as plain:
        draft = make_draft(lambda: plain.open("rb"), encoding, MAX_UNZIPPED_FILE_BYTES)
    sys.stdout.buffer.write(draft.text().encode())
    if not sys.stdout.isatty():  # the draft's own comments say the same, but nobody sees them
        say(*draft.account(), error=True)


def register(cli: typer.Typer) -> None:
    cli.command()(init)
