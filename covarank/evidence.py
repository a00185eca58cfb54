"""What a policy rests on. It holds no times or hosts, so one seed gives one checksum."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Promise(_Record):
    """What may be expected of a policy, and on which assumptions."""

    kind: Literal["guarantee", "asymptotic", "bayesian", "none"]
    statement: str
    assumptions: list[str]
    pcs: float | None = None
    in_doubt: bool = False
    """True if the training data speak against an assumption."""


class Check(_Record):
    """One look at an assumption."""

    name: str
    status: Literal["passed", "warning", "untested"]
    message: str
    figures: dict[str, float] = {}


class Evidence(_Record):
    """How a policy was trained, what that cost, and what is promised."""

    spec: dict[str, Any]
    simulator_fingerprint: str
    description: str
    release: str
    replications: int
    promise: Promise
    checks: list[Check]
    details: dict[str, Any]
    """Figures particular to the procedure, such as `h`."""

    @property
    def warnings(self) -> list[str]:
        return [check.message for check in self.checks if check.status == "warning"]
