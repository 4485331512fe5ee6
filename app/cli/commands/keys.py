from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from app.access.caller import Role
from app.cli.service_options import DataDir, read_settings, refuse, refusing

if TYPE_CHECKING:
    from sqlalchemy.ext.asyncio import AsyncConnection

    from app.audit.trail import Author

T = TypeVar("T")
By = Annotated[str, typer.Option(help="Who, for the audit trail. By default, your login name.")]
Comment = Annotated[str, typer.Option(help="Why, for the audit trail.")]

keys = typer.Typer(no_args_is_help=True, help="Create, list and revoke access keys.")


def register(cli: typer.Typer) -> None:
    cli.add_typer(keys, name="keys")


@keys.command()
def create(
    name: Annotated[str, typer.Argument(help="Who or what will hold it, such as press-gateway.")],
    role: Annotated[Role, typer.Option(help="What it may do.")],
    line: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Limit it to this line. Repeatable.")
    ] = None,
    data_dir: DataDir = None,
    by: By = "",
    comment: Comment = "",
) -> None:
    """Print a new key. From the first key on, every request needs one."""
    from app.access.keys import create_key

    author = _author(by, comment)
    secret = _with_keys(data_dir, lambda db: create_key(db, name, role, line or (), author))
    typer.echo(secret)
    typer.echo("Keep this key now: only its hash is stored.", err=True)


@keys.command("list")
def list_(
    data_dir: DataDir = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Show each key's name, role and lines."""
    import json

    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from app.access.keys import list_keys

    rows: list[dict[str, Any]] = [
        {
            "name": key.caller.name,
            "role": key.caller.role,
            "lines": None if key.caller.lines is None else sorted(key.caller.lines),
            "created": key.created.isoformat(timespec="seconds"),
            "revoked": key.revoked and key.revoked.isoformat(timespec="seconds"),
        }
        for key in _with_keys(data_dir, list_keys, must_exist=True)
    ]
    if as_json:
        typer.echo(json.dumps({"keys": rows}))
    elif not rows:
        typer.echo("There are no keys, so the service answers on loopback only.")
    else:
        table = Table("Name", "Role", "Lines", "Created", "Revoked", box=None)
        for column in table.columns:
            column.overflow = "fold"
        for row in rows:
            lines = ", ".join(row["lines"] or ["(all)"])
            cells = (
                row["name"],
                row["role"],
                lines,
                row["created"][:10],
                (row["revoked"] or "")[:10],
            )
            table.add_row(*map(Text, cells))
        Console().print(table)


@keys.command()
def revoke(name: str, data_dir: DataDir = None, by: By = "", comment: Comment = "") -> None:
    """End a key, with its console sessions and WebSockets, within two seconds."""
    from app.access.keys import revoke_key

    author = _author(by, comment)
    _with_keys(data_dir, lambda db: revoke_key(db, name, author), must_exist=True)
    typer.echo(f'Revoked "{name}".')


def _author(by: str, comment: str) -> "Author":
    import getpass

    from app.audit.trail import Author
    from app.stores.postgres import storable

    with suppress(KeyError, OSError):  # a container's user may have no name
        by = by or getpass.getuser()
    return Author(storable(by) or None, comment=storable(comment) or None)


def _with_keys(
    data_dir: Path | None,
    action: Callable[["AsyncConnection"], Awaitable[T]],
    must_exist: bool = False,
) -> T:
    import asyncio

    from app.access.keys import BadKeyRequest
    from app.serving.database import located_database, opened_database
    from app.stores.embedded import StoreError, has_database

    async def act(url: str) -> T:
        async with opened_database(url) as database, database.transaction() as connection:
            return await action(connection)

    settings = read_settings(data_dir=data_dir)
    with refusing(StoreError, BadKeyRequest):
        if not settings.database_url and not has_database(settings.data_dir):
            if must_exist:
                refuse(f"there is no data in {settings.data_dir}; name the folder with --data-dir")
            typer.echo(f"Starting a new data folder at {settings.data_dir.resolve()}", err=True)
        with located_database(settings) as url:
            return asyncio.run(act(url))
