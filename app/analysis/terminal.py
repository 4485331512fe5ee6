"""Output of the file commands. Users' text is never taken as markup."""

import json
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from threading import Timer
from typing import NoReturn

import msgspec
import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from app.monitoring.definition import LineDefinition
from app.monitoring.definition_text import MAX_DEFINITION_BYTES, BadDefinition, read_definition
from app.readers import Unreadable

_QUIET_SECONDS = 0.3
_PIPED_WIDTH = 160


def say(*lines: str, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    for line in lines:
        print(line.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def say_wrapped(text: str, bullet: str = "") -> None:
    say(
        *textwrap.wrap(
            text,
            _width(),
            initial_indent=bullet,
            subsequent_indent=" " * len(bullet),
            break_on_hyphens=False,
            break_long_words=False,
        )
    )


def say_remarks(remarks: Iterable[str]) -> None:
    """On standard error, set off from the results above."""
    if lines := list(remarks):
        sys.stdout.flush()
        say("", *lines, error=True)


def _width() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPED_WIDTH


def fail(message: str) -> NoReturn:
    say(f"Error: {message}", error=True)
    raise typer.Exit(1)


def print_json(document: object) -> None:
    """The standard library's own indenting is several times slower."""
    print(msgspec.json.format(json.dumps(document, allow_nan=False), indent=2))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in headings:
        table.add_column(Text(heading), overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=_width())
    with console.capture() as capture:
        console.print(table)
    say(*(line.rstrip() for line in capture.get().splitlines()))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Ends the command with a message that names the file, if it cannot be read."""
    try:
        yield
    except Unreadable as error:
        fail(f"{path}: {error}")


def as_options(message: str) -> str:
    """A reader's advice on settings, for a command that takes them as options instead."""
    advice = re.search(r"set (decimal|date_order|encoding)\b.* in the line definition", message)
    if advice is None:
        return message
    options = {
        "decimal": "--decimal , or --decimal .",
        "date_order": "--date-order dmy or --date-order mdy",
        "encoding": "--encoding, such as --encoding cp1250",
    }
    return f"{message[: advice.start()]}give {options[advice[1]]}"


def load_definition(path: Path) -> LineDefinition:
    try:
        with path.open("rb") as stream:
            return read_definition(stream.read(MAX_DEFINITION_BYTES + 1))
    except OSError as error:
        fail(f"{path}: cannot open the line definition: {error.strerror}")
    except BadDefinition as error:
        fail(f"{path}: {error}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Takes the share that is done. It shows only on a terminal, and only once work runs long."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()
    bar = Progress(*columns, TimeElapsedColumn(), console=console, transient=True)
    task = bar.add_task(label, total=None)
    delay = Timer(_QUIET_SECONDS, bar.start)
    if console.is_terminal:
        delay.start()
    try:
        yield lambda share: bar.update(task, total=1, completed=min(share, 0.99))
    finally:
        if console.is_terminal:
            delay.cancel()
            delay.join()
            bar.stop()
