"""`covarank train`."""

from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.common import Cluster, Jobs, PolicyName, actor, answer, open_store
from app.cli.evidence import evidence_text
from app.reports import evidence_data
from covarank.errors import InvalidSpecError, StoreError, shown
from covarank.names import check_name
from covarank.policies.policy import Policy
from covarank.spec import Spec, read_spec
from covarank.textfiles import parse_json

if TYPE_CHECKING:
    from covarank.store import Store
    from covarank.store.policies import Published


def _flag(field: str, more: str = "") -> Any:
    info = Spec.model_fields[field]
    default = "" if info.default is None else f" Default: {info.default}."
    return typer.Option(help=f"{info.description}{more}{default}".replace("`", ""))


def train(
    context: typer.Context,
    policy: PolicyName,
    spec: Annotated[Path | None, typer.Option(help="A JSON or TOML spec. Flags override it.")] = None,
    simulator: Annotated[str | None, _flag("simulator")] = None,
    procedure: Annotated[str | None, _flag("procedure")] = None,
    delta: Annotated[float | None, _flag("delta")] = None,
    alpha: Annotated[float | None, _flag("alpha")] = None,
    n0: Annotated[int | None, _flag("n0")] = None,
    seed: Annotated[int | None, _flag("seed")] = None,
    target: Annotated[str | None, _flag("target")] = None,
    basis: Annotated[str | None, _flag("basis", " Terms may also be written as age^2,age*device.")] = None,
    design: Annotated[str | None, _flag("design", " A kind, KIND:SIZE such as lhs:40, or JSON.")] = None,
    h: Annotated[float | None, _flag("h")] = None,
    max_replications: Annotated[float | None, _flag("max_replications")] = None,
    simulator_timeout: Annotated[float | None, _flag("simulator_timeout")] = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    promote: Annotated[bool, typer.Option("--promote", help="Make the new version live.")] = False,
) -> None:
    """Train the next version of a policy and store it.

    If no simulator is named, the live version's spec is repeated with a new seed and the flags given.
    """
    check_name(policy, "policy")
    flags = {name: value for name in Spec.model_fields if (value := context.params[name]) is not None}
    if basis is not None:
        flags["basis"] = _read_basis(basis)
    if design is not None:
        flags["design"] = _read_design(design)
    given = Spec.parse({**(read_spec(spec).given() if spec else {}), **flags})
    with open_store() as store:
        published, trained = train_and_publish(
            store, policy, store.policies.complete_spec(policy, given), promote, jobs, cluster
        )
    answer(
        {**asdict(published), **evidence_data(trained)},
        f"{describe_published(published)}\n{evidence_text(trained)}",
    )


def describe_published(published: "Published") -> str:
    state = (
        "now live"
        if published.live
        else f"not live until `covarank policies promote {published.policy} {published.version}`"
    )
    return f"Stored {published.policy}@{published.version}, {state}." + f"\nWARNING: {published.warning}" * bool(
        published.warning
    )


def train_and_publish(
    store: "Store", name: str, spec: Spec, promote: bool = False, jobs: int | None = None, cluster: str | None = None
) -> tuple["Published", Policy]:
    from app.cli.progress import progress_bars
    from covarank.settings import read_settings
    from offline.simulators.registry import find_simulator
    from offline.training import open_executor, train_on

    assert spec.simulator is not None
    source = find_simulator(spec.simulator, store)
    with closing(open_executor(source, jobs, cluster or read_settings().cluster)) as executor, progress_bars() as show:
        trained = train_on(executor, spec, show)
    try:
        return store.policies.publish(name, trained, actor(), promote), trained
    except StoreError as error:  # the replications are paid for, so they must outlive the database's fault
        rescue = Path(f"{name}-{trained.checksum[-8:]}.json")
        trained.save(rescue)
        raise StoreError(f"{error}. The policy is saved for `covarank policies import {name} {rescue}`") from None


def _read_json(text: str, field: str) -> object:
    try:
        return parse_json(text)
    except ValueError as error:
        raise InvalidSpecError(f"{field} is not valid JSON: {error}", field) from None


def _read_basis(text: str) -> object:
    if text.lstrip().startswith("["):
        return _read_json(text, "basis")
    return text.split(",") if set(text) & set("*^,") else text


def _read_design(text: str) -> object:
    if text.lstrip().startswith("{"):
        return _read_json(text, "design")
    kind, colon, size = text.partition(":")
    if colon and not (size.isdecimal() and len(size) < 10):
        raise InvalidSpecError(f"design: a whole number must follow ':'; got {shown(size)}", "design")
    return {"kind": kind, "levels" if kind == "factorial" else "size": int(size)} if colon else kind
