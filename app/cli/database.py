"""`covarank db`."""

import typer

from app.cli.common import answer, open_store

commands = typer.Typer(help="Look after the database.", no_args_is_help=True)


@commands.command()
def upgrade() -> None:
    """Create or migrate the database now. Every other command does so when it needs to."""
    from covarank.store.tables import SCHEMA_VERSION

    with open_store() as store:
        store.database.prepare()
    location = store.database.location
    answer({"database": location, "schema": SCHEMA_VERSION}, f"{location} has schema {SCHEMA_VERSION}.")
