"""The `stagewatch` command.

Command modules import what they need inside their functions, so that `--help` stays instant.
"""

import atexit
import gc
import io
import pkgutil
import sys
import warnings
from importlib import import_module

import typer

from app.cli import commands
from app.cli.service_options import refuse

_OF_THE_SERVICE = ("serve", "demo", "keys", "backup", "restore")

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@cli.callback()
def _about(context: typer.Context) -> None:
    """Watch a production line, and say which stage went wrong, since when and by how much."""
    if sys.platform == "win32" and context.invoked_subcommand in _OF_THE_SERVICE:
        refuse("the service runs on Linux; on Windows, use the commands that read or send a file")


for _module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
    import_module(_module.name).register(cli)


def main() -> None:
    # Loading numba and scipy makes many objects that live to the end. Searching them for garbage,
    # as they are made and again at exit, would take a fifth of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if sys.platform == "win32" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # a pipe has a code page without σ or ≥
    if not sys.warnoptions and not {*sys.argv[1:2]} & {*_OF_THE_SERVICE}:
        warnings.simplefilter("ignore")  # they speak of our code; PYTHONWARNINGS shows them
    cli()
