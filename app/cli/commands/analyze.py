"""`stagewatch analyze`"""

from pathlib import Path
from typing import Annotated

import typer


def analyze(
    file: Annotated[Path, typer.Argument(help="A CSV, TSV, JSON, NDJSON or xlsx file")],
    line: Annotated[Path, typer.Option(help="The line definition; `stagewatch init` drafts one")],
    baseline: Annotated[
        Path | None, typer.Option(help="Learn from this file, and chart all of FILE")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON")] = False,
    report: Annotated[
        Path | None, typer.Option(help="Also write the pictures, as one HTML file")
    ] = None,
) -> None:
    """Chart a file and print its alarms. Needs no server."""
    from app.analysis.ahead import FileAhead
    from app.analysis.rehearsing import Analysis
    from app.analysis.summary import print_analysis
    from app.analysis.terminal import fail, load_definition, print_json, progress_bar, reading, say
    from app.monitoring.arrivals import Arrivals
    from app.monitoring.fitting import CannotLearn
    from app.monitoring.offline import Rehearsal
    from app.warm import compile_default_charts
    from app.warm.cache import awaits_compiling

    definition = load_definition(line)
    if baseline is not None and not definition.learns:
        say(f"Warning: {line} gives a known model, so --baseline is not used", error=True)
        baseline = None
    if report is not None and report.resolve() in [
        p.resolve() for p in (file, line, baseline) if p
    ]:
        fail(f"{report}: the report would overwrite an input")
    baseline_tally = None
    with reading(file), FileAhead(definition, file) as data:
        if awaits_compiling():
            say("Compiling the charts for this machine, once. It takes up to a minute.", error=True)
            with progress_bar("Compiling"):
                compile_default_charts()
        try:
            with progress_bar("Preparing"):
                rehearsal = Rehearsal(definition, keep_trace=report is not None)
            if baseline is not None:
                with (
                    reading(baseline),
                    progress_bar("Learning") as advance,
                    FileAhead(definition, baseline) as history,
                ):
                    rehearsal.learn(Arrivals.joined(list(history.arrivals(advance))))
                baseline_tally = history.tally
        except CannotLearn as error:
            fail(f"{baseline or line}: {error}")
        with progress_bar("Charting") as advance:
            for arrivals in data.arrivals(advance):
                rehearsal.feed(arrivals)
    analysis = Analysis(rehearsal, data.tally, baseline_tally)

    if as_json:
        print_json(analysis.document())
    else:
        print_analysis(analysis)
    if report is not None:
        from app.console.report import write_report

        try:
            write_report(report, definition, rehearsal, file.name)
        except OSError as error:
            fail(f"{report}: cannot write the report: {error.strerror}")
        say(f"Wrote the report to {report}", error=True)


def register(cli: typer.Typer) -> None:
    cli.command()(analyze)
