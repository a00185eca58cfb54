"""The command tree, and how errors end a command."""

import signal
import sys
from typing import Annotated

import typer

import covarank
from app.cli import (
    assurance,
    database,
    evaluate,
    jobs,
    keys,
    policies,
    reproduce,
    select,
    serve,
    simulators,
    train,
    trials,
    worker,
)
from app.cli.common import answer, as_json, note
from covarank.errors import CovarankError, InvalidInputError

_STOPS = (signal.SIGINT, signal.SIGTERM)
_DETAILS = ("field", "needed", "fitting_delta")

cli = typer.Typer(
    help="Learn from a simulator which alternative is best for whom, and serve the answer.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    no_args_is_help=True,
)
cli.command()(train.train)
cli.command()(select.select)
cli.command()(assurance.certify)
cli.command()(assurance.compare)
cli.command()(evaluate.evaluate)
cli.command()(reproduce.reproduce)
cli.command()(serve.serve)
cli.command()(worker.worker)
cli.add_typer(policies.commands, name="policies")
cli.add_typer(simulators.commands, name="simulators")
cli.add_typer(jobs.commands, name="jobs")
cli.add_typer(trials.commands, name="trials")
cli.add_typer(keys.commands, name="keys")
cli.add_typer(database.commands, name="db")


def _print_version(wanted: bool) -> None:
    if wanted:
        answer({"release": covarank.__version__}, f"covarank {covarank.__version__}")
        raise typer.Exit


@cli.callback()
def _options(
    json: Annotated[bool, typer.Option("--json", help="With any command: print one JSON value.")] = False,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the release.")] = False,
) -> None:
    pass


def main() -> None:
    arguments = sys.argv[1:]
    as_json.set("--json" in arguments)  # it may stand anywhere, so no command need declare it
    for number in _STOPS:
        signal.signal(number, _unwind)
    try:
        status = cli([each for each in arguments if each != "--json"], "covarank", standalone_mode=False)
    except CovarankError as error:
        details = {name: getattr(error, name) for name in _DETAILS if getattr(error, name, None) is not None}
        status = _fail(str(error), details, 2 if isinstance(error, InvalidInputError) else 1)
    except typer.TyperException as error:
        status = _fail(error.format_message(), {}, 2)
    sys.exit(status)


def _unwind(number: int, frame: object) -> None:
    """Leave through every `finally`, which stops our children. A second signal must not interrupt that."""
    for each in _STOPS:
        signal.signal(each, lambda *_: None)
    sys.exit(128 + number)


def _fail(message: str, details: dict[str, object], status: int) -> int:
    note(message if message.startswith("Usage:") else f"error: {message}")
    if as_json.get():
        answer({"error": message, **details}, "")
    return status
