"""`covarank simulators`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import actor, answer, open_store, table
from covarank.errors import listed
from covarank.names import check_name

commands = typer.Typer(help="Register and list simulators.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="What specs will call it.")]


@commands.command()
def add(
    name: Name,
    target: Annotated[str, typer.Argument(help="file.py:problem or module:problem.")],
    replace: Annotated[bool, typer.Option("--replace", help="Let it take an existing name.")] = False,
) -> None:
    """Register a problem. It is loaded once as a check, and later always runs in the current folder."""
    from offline.execution.local import LocalProcesses
    from offline.simulators.registry import check_name_is_free
    from offline.simulators.simulator import Simulator
    from offline.simulators.sources import PythonTarget

    check_name_is_free(check_name(name, "simulator"))
    directory = str(Path.cwd())
    with closing(LocalProcesses(PythonTarget(target, directory), jobs=1)) as executor:
        outline = executor.submit(Simulator.outline).result()
    with open_store() as store:
        store.simulators.add(name, target, directory, actor(), replace)
    covariates = [covariate.describe() for covariate in outline.space.covariates]
    answer(
        {
            "name": name,
            "target": target,
            "directory": directory,
            "alternatives": outline.alternatives,
            "covariates": covariates,
        },
        f"Added {name}: alternatives {listed(outline.alternatives, 12)}; covariates {listed(outline.space.names, 12)}.",
    )


@commands.command("list")
def list_all() -> None:
    """List the simulators: built in, installed and added."""
    from offline.simulators.registry import list_simulators

    with open_store() as store:
        listings = list_simulators(store)
    answer([listing._asdict() for listing in listings], table(["NAME", "ORIGIN", "TARGET", "FOLDER"], listings))


@commands.command()
def remove(name: Name) -> None:
    """Forget an added simulator. Its policies stay."""
    with open_store() as store:
        store.simulators.remove(name)
    answer({"name": name}, f"Removed {name}.")
