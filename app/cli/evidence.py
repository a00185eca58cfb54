"""A version's evidence, in plain words."""

import shutil
import sys
import textwrap

from covarank.covariates import Categorical
from covarank.errors import listed
from covarank.policies.policy import Policy

_DETAILS = {
    "model": "Model",
    "covariates_used": "Uses only",
    "points_won": "Points won",
    "contexts_by_bound": "n by bound",
    "contexts_by_printed_formula": "n as printed",
}


def _joined(detail: object) -> str:
    if isinstance(detail, dict):
        return ", ".join(f"{name}: {value}" for name, value in detail.items())
    return (", ".join(map(str, detail)) or "no covariate") if isinstance(detail, list) else str(detail)


def evidence_text(policy: Policy) -> str:
    evidence, spec = policy.evidence, policy.evidence.spec
    covariates = [
        f"{c.name} ({listed(c.levels, 6)})" if isinstance(c, Categorical) else f"{c.name} ({c.low:g} to {c.high:g})"
        for c in policy.covariates
    ]
    training = f"{spec.get('procedure')}, seed {spec.get('seed')}, {evidence.replications:,} replications"
    if "trial" in evidence.details:
        training = (
            f"{spec.get('procedure')}, {evidence.replications:,} outcomes of the trial {evidence.details['trial']}"
        )
    if isinstance(h := evidence.details.get("h"), float | int):
        training += f", h = {h:.4g}"
    doubt = " The warnings below put this in doubt." * evidence.promise.in_doubt
    rows = [
        ("Simulator", ": ".join(filter(None, [str(spec.get("simulator", "")), evidence.description]))),
        ("Alternatives", f"{listed(policy.alternatives, 12)} (goal: {policy.goal})"),
        (
            "Covariates",
            ", ".join(covariates[:12]) + f" and {len(covariates) - 12} more" * (len(covariates) > 12),
        ),
        ("Training", training),
        *((label, _joined(evidence.details[key])) for key, label in _DETAILS.items() if key in evidence.details),
        ("Promise", evidence.promise.statement + doubt),
        *(("Assumes", assumption) for assumption in evidence.promise.assumptions),
        *(("Checked", check.message) for check in evidence.checks if check.status == "passed"),
        *(("Not checked", check.message) for check in evidence.checks if check.status == "untested"),
        *(("WARNING", warning) for warning in evidence.warnings),
    ]
    return "\n".join(_hanging(label, text) for label, text in rows if text)


def _hanging(label: str, text: str) -> str:
    line = f"  {label:<14}{text}"
    if not sys.stdout.isatty():
        return line
    return textwrap.fill(line, max(60, min(shutil.get_terminal_size().columns, 120)), subsequent_indent=" " * 16)
