"""`stagewatch chart` and `stagewatch capability`"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal
from zoneinfo import ZoneInfo

import typer

if TYPE_CHECKING:
    from app.analysis.studying import StudiedFile

File = Annotated[Path, typer.Argument(help="A CSV, TSV, JSON, NDJSON or xlsx file")]
Line = Annotated[Path | None, typer.Option(help="The line definition; by default it is guessed")]
Size = Annotated[int | None, typer.Option(min=2, max=1000, help="Readings per subgroup")]
Column = Annotated[str | None, typer.Option(help="The column that names each row's subgroup")]
Labels = Annotated[list[str] | None, typer.Option(help="Only these rows, as in machine:M2")]
Position = Annotated[int | None, typer.Option(min=1, help="A position: rows count from 1")]
Moment = Annotated[
    datetime | None,
    typer.Option(parser=datetime.fromisoformat, metavar="TIME", help="In the line's time zone"),
]
Decimal = Annotated[Literal[".", ","] | None, typer.Option(help="Settles 1,234")]
DateOrder = Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="Settles 03/04/2026")]
Encoding = Annotated[str | None, typer.Option(help="A code page, such as cp1250")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON, as the API gives it")]


def chart(
    file: File,
    line: Line = None,
    measurement: Annotated[str | None, typer.Option(help="Needed if there are several")] = None,
    chart: Annotated[
        Literal["xbar-r", "xbar-s", "i-mr", "p", "np", "c", "u"] | None,
        typer.Option(help="By default, the usual one for the measurement"),
    ] = None,
    rules: Annotated[list[str] | None, typer.Option(help="Nelson's, as in 1,2,5 or all")] = None,
    laney: Annotated[bool, typer.Option("--laney", help="Correct a chart of counts")] = False,
    base_first: Position = None,
    base_last: Position = None,
    subgroup_size: Size = None,
    subgroup_column: Column = None,
    variant: Annotated[str | None, typer.Option(help="By default, the last in the file")] = None,
    label: Labels = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    encoding: Encoding = None,
    as_json: AsJson = False,
) -> None:
    """Print a classical control chart's limits and signals. Needs no server.

    Limits come from --base-first to --base-last. Without those, they come from the line's first
    learn_from readings, or with no --line from the whole file.
    """
    from app.analysis.quality_tables import print_chart
    from app.analysis.studying import chart_of_file
    from app.analysis.terminal import print_json
    from app.quality.series import ChartChoice

    settings = {"decimal": decimal, "date_order": date_order, "encoding": encoding}
    settings |= _subgroup(subgroup_size, subgroup_column)
    with _opened(file, line, settings, label or [], as_json) as studied:
        name = measurement or studied.only_measurement()
        choice = ChartChoice.of(studied.definition, name, chart, rules or (), laney or None)
        base = (base_first, base_last) if base_first or base_last or not line else None
        found = chart_of_file(studied, choice, variant, label or [], base)
        if as_json:
            print_json(found | studied.tally.document())
        else:
            print_chart(found)


def capability(
    file: File,
    line: Line = None,
    measurement: Annotated[list[str] | None, typer.Option(help="By default, all")] = None,
    by: Annotated[str | None, typer.Option(help="A column to group by, or `stream`")] = None,
    lsl: Annotated[float | None, typer.Option(help="In place of the line's limit")] = None,
    usl: Annotated[float | None, typer.Option(help="In place of the line's limit")] = None,
    target: Annotated[float | None, typer.Option(help="In place of the line's")] = None,
    since: Moment = None,
    until: Moment = None,
    first: Position = None,
    last: Position = None,
    subgroup_size: Size = None,
    subgroup_column: Column = None,
    label: Labels = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    encoding: Encoding = None,
    as_json: AsJson = False,
) -> None:
    """Print Cp, Cpk, Pp and Ppk by variant, and where variance comes from. Needs no server."""
    from app.analysis.quality_tables import print_capability
    from app.analysis.studying import capability_of_file
    from app.analysis.terminal import print_json
    from app.quality.period import Period

    settings = {"decimal": decimal, "date_order": date_order, "encoding": encoding}
    settings |= _subgroup(subgroup_size, subgroup_column)
    with _opened(file, line, settings, [*(label or []), by or ""], as_json) as studied:
        if (lsl, usl, target) != (None, None, None):
            names = measurement or [studied.only_measurement()]
            studied.specify(names, {"lsl": lsl, "usl": usl, "target": target})
        zone = ZoneInfo(studied.definition.timezone)
        since, until = (t and t.replace(tzinfo=t.tzinfo or zone) for t in (since, until))
        labels = studied.filtered(label or ())
        period = Period(first or 1, last or sys.maxsize, since, until, **labels)
        found = capability_of_file(studied, period, by, measurement or [])
        if as_json:
            print_json(found | studied.tally.document())
        else:
            print_capability(found["capability"], found["variance"])


def _subgroup(size: int | None, column: str | None) -> dict[str, Any]:
    if size and column:
        raise typer.BadParameter("give --subgroup-size or --subgroup-column, not both")
    return {"subgroup": {"size": size} if size else {"field": column}} if size or column else {}


@contextmanager
def _opened(
    file: Path, line: Path | None, settings: dict[str, Any], labels: list[str], quiet: bool
) -> Iterator["StudiedFile"]:
    from app.analysis.studying import StudiedFile
    from app.analysis.terminal import as_options, fail, load_definition, say_remarks
    from app.monitoring.definition_text import BadDefinition
    from app.problem import Problem
    from app.quality.stretch import CannotStudy
    from app.readers import Unreadable
    from app.readers.bytes.opening import plain_file

    definition = load_definition(line) if line else None
    try:
        with plain_file(file) as plain:
            studied = StudiedFile.of(plain, definition, settings, labels)
            yield studied
    except (Unreadable, CannotStudy, BadDefinition, Problem) as error:
        fail(f"{file}: {as_options(str(error))}")
    if not quiet:
        say_remarks(map(as_options, studied.tally.remarks()))


def register(cli: typer.Typer) -> None:
    cli.command()(chart)
    cli.command()(capability)
