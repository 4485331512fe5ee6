"""`stagewatch screen`"""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer


def screen(
    file: Annotated[Path, typer.Argument(help="A CSV, TSV, JSON, NDJSON or xlsx file")],
    column: Annotated[
        list[str] | None, typer.Option(help="A column to screen; by default every measurement")
    ] = None,
    subgroup_size: Annotated[
        int | None, typer.Option(min=1, help="Rows per subgroup; 1 for single readings")
    ] = None,
    subgroup_column: Annotated[
        str | None, typer.Option(help="The column that names each row's subgroup")
    ] = None,
    method: Annotated[
        Literal["fdr", "bonferroni", "traditional"], typer.Option(help="Limits for subgroup means")
    ] = "fdr",
    removal: Annotated[
        Literal["one-at-a-time", "discard-all"],
        typer.Option(help="Which subgroups go before the limits are drawn again"),
    ] = "one-at-a-time",
    spread: Annotated[
        Literal["pooled", "ranges"] | None,
        typer.Option(help="How sigma is estimated; by default ranges if traditional, else pooled"),
    ] = None,
    alpha: Annotated[float, typer.Option(help="The chance of any false removal")] = 0.05,
    learn_from: Annotated[
        int | None,
        typer.Option(min=1, help="Screen only the first subgroups or readings; judge the rest"),
    ] = None,
    decimal: Annotated[Literal[".", ","] | None, typer.Option(help="Settles 1,234")] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="Settles 03/04/2026")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="A code page, such as cp1250")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON")] = False,
) -> None:
    """Find the subgroups or readings of a history that do not belong in a baseline."""
    from app.analysis.history import read_history
    from app.analysis.screening import screen_grouped, screen_single, screening_lines
    from app.analysis.terminal import as_options, fail, print_json, say, say_remarks
    from app.readers import Unreadable

    if subgroup_size is not None and subgroup_column is not None:
        raise typer.BadParameter("give --subgroup-size or --subgroup-column, not both")
    if not 0 < alpha < 1:
        raise typer.BadParameter("must be between 0 and 1", param_hint="--alpha")
    settings = {"decimal": decimal, "date_order": date_order, "encoding": encoding}
    try:
        history = read_history(file, column or [], subgroup_column, not subgroup_size, **settings)
    except Unreadable as error:
        fail(f"{file}: {as_options(str(error))}")

    grouped = history.subgroup_column is not None or (subgroup_size or 1) > 1
    spread = spread or ("ranges" if method == "traditional" else "pooled")
    options = {"limits": method, "removal": removal, "spread": spread} if grouped else {}
    results: list[dict[str, Any]] = []
    for index, name in enumerate(history.names):
        try:
            if grouped:
                result = screen_grouped(
                    history, index, subgroup_size, alpha=alpha, learn_from=learn_from, **options
                )
            else:
                result = screen_single(history, index, alpha, learn_from)
        except ValueError as error:
            result = {"measurement": name, "problem": str(error)}
        results.append(result)
    if all("problem" in result for result in results):
        fail(f'{file}: "{results[0]["measurement"]}": {results[0]["problem"]}')

    if as_json:
        how = {"method": method, "removal": removal, "spread": spread}
        how_read = {"subgroup_column": history.subgroup_column, **history.tally.document()}
        print_json({"measurements": results, **(how if grouped else {"method": "esd"}), **how_read})
        return
    if grouped:
        by = f' by "{history.subgroup_column}"' if history.subgroup_column else ""
        say(f"Subgroups{by}: {method} limits, {spread} spread, {removal} removal")
    else:
        say("Single readings: generalised ESD test")
    for result in results:
        say("", *screening_lines(result))
    say_remarks(map(as_options, history.tally.remarks()))


def register(cli: typer.Typer) -> None:
    cli.command()(screen)
