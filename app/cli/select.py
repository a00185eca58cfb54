"""`covarank select`."""

from typing import Annotated

import typer

from app.cli.common import PolicyReference, answer, note, open_store, table
from covarank.errors import InvalidContextError, shown
from covarank.names import Reference
from covarank.policies.policy import Policy


def select(
    policy: PolicyReference,
    values: Annotated[list[str] | None, typer.Argument(metavar="NAME=VALUE...", help="The covariates.")] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Also show each alternative's score.")] = False,
) -> None:
    """Select the best alternative for one context."""
    reference = Reference.parse(policy)
    with open_store() as store:
        version, loaded = store.policies.load(reference)
    alternative, extrapolated, scores, margin = loaded.explain(_read_context(values or [], loaded))
    result: dict[str, object] = {"policy": reference.policy, "version": version, "alternative": alternative}
    text = alternative
    if extrapolated:
        result["extrapolated"] = True
        note("warning: the context is outside the trained range, where nothing is promised")
    if explain:
        result |= {"scores": scores, "margin": margin}
        rows = [(name, f"{score:.6g}") for name, score in scores.items()]
        text += f" (version {version}, ahead by {margin:.4g})\n" + table(["ALTERNATIVE", "SCORE"], rows)
    answer(result, text)


def _read_context(pairs: list[str], policy: Policy) -> dict[str, object]:
    covariates = {covariate.name: covariate for covariate in policy.covariates}
    context: dict[str, object] = {}
    for pair in pairs:
        if "=" not in pair:
            raise InvalidContextError(f"a covariate must be given as NAME=VALUE; got {shown(pair)}", "covariates")
        # Names and levels may themselves hold '='.
        name = max((name for name in covariates if pair.startswith(f"{name}=")), key=len, default=pair.split("=")[0])
        if name in context:
            raise InvalidContextError(f"covariate {shown(name)} is given twice", name)
        text = pair[len(name) + 1 :]
        context[name] = covariates[name].parse(text) if name in covariates else text
    return context
