"""A version as a server holds it."""

import msgspec

from covarank.policies.policy import Decision, Policy


class Served:
    """Everything that a selection needs, made before the first request."""

    __slots__ = ("answers", "decide", "identity", "policy", "reference")

    def __init__(self, name: str, version: int, policy: Policy) -> None:
        self.identity = {"policy": name, "version": version}
        self.reference = f"{name}@{version}"
        self.policy = policy
        self.decide = policy.decide
        decisions = [Decision(name, outside) for name in policy.alternatives for outside in (False, True)]
        self.answers = {decision: msgspec.json.encode(self.answer(decision)) for decision in decisions}

    def answer(self, decision: Decision) -> dict[str, object]:
        flag = {"extrapolated": True} if decision.extrapolated else {}
        return {**self.identity, "alternative": decision.alternative, **flag}
