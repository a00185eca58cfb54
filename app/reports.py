"""A version as data, the same from the command line and the admin routes."""

from typing import TYPE_CHECKING, Any

from covarank.policies.policy import Policy

if TYPE_CHECKING:
    from covarank.store.policies import PolicyRecord


def version_report(record: "PolicyRecord", version: int, policy: Policy) -> dict[str, Any]:
    place = {"policy": record.policy, "version": version, "aliases": record.aliases, "latest": record.latest}
    return place | evidence_data(policy)


def evidence_data(policy: Policy) -> dict[str, Any]:
    evidence = policy.evidence
    return {
        "procedure": evidence.spec.get("procedure"),
        "seed": evidence.spec.get("seed"),
        **({"h": evidence.details["h"]} if "h" in evidence.details else {}),
        "checksum": policy.checksum,
        "alternatives": policy.alternatives,
        "covariates": [covariate.describe() for covariate in policy.covariates],
        "goal": policy.goal,
        "warnings": evidence.warnings,
        **evidence.model_dump(),
    }
