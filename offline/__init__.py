"""Training: `offline.train(problem, delta=...)` returns a policy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from offline.api import certify, compare, train
    from offline.problems import built_in_problem

__all__ = ["built_in_problem", "certify", "compare", "train"]

_HOMES = {"built_in_problem": "offline.problems", **dict.fromkeys(["certify", "compare", "train"], "offline.api")}


def __getattr__(name: str) -> Any:
    # Every simulator process imports this package, and most need none of SciPy.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
