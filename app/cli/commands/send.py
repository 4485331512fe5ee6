"""`stagewatch send`"""

import time
from pathlib import Path
from typing import Annotated

import typer


def send(
    file: Annotated[Path, typer.Argument(help="A CSV, TSV, JSON, NDJSON or xlsx file")],
    line: Annotated[str, typer.Option(help="The line's name in the service")],
    url: Annotated[
        str, typer.Option(envvar="STAGEWATCH_URL", help="Where the service runs")
    ] = "http://127.0.0.1:8000",
    key: Annotated[
        str | None, typer.Option(envvar="STAGEWATCH_KEY", help="If the service requires one")
    ] = None,
    retry_for: Annotated[
        float, typer.Option(min=0, help="Seconds to wait for a service that is busy or down")
    ] = 120,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON")] = False,
) -> None:
    """Post a file to a running service. Sending it again adds nothing."""
    import httpx

    from app.analysis.sending import Delivery, LineClient, SendFailed, open_client, send_chunks
    from app.analysis.terminal import fail, print_json, progress_bar, say, say_remarks
    from app.readers import Unreadable, read_file

    delivery = Delivery()
    tally = delivery.tally
    try:
        with open_client(url, key) as http, progress_bar("Sending") as advance:
            client = LineClient(http, line, retry_for, time.sleep)
            definition = client.definition()
            send_chunks(client, definition, read_file(definition, file, advance), delivery)
    except (SendFailed, Unreadable, httpx.HTTPError) as error:
        cause = f"{file}: {error}" if isinstance(error, Unreadable) else str(error)
        if tally.accepted:
            cause += f"\nSent so far: {tally.summary()}. Running this again adds only the rest."
        fail(cause)
    if not tally.accepted and not tally.duplicates:
        fail(f"{file}: {tally.why_nothing()}")
    if as_json:
        print_json({**tally.document(), "alarms": delivery.alarms})
        return
    say(f"Sent to {line}: {tally.summary()}.")
    if delivery.alarms:
        say(f"Alarms raised or revised: {', '.join(map(str, delivery.alarms))}")
    say_remarks(tally.remarks())


def register(cli: typer.Typer) -> None:
    cli.command()(send)
