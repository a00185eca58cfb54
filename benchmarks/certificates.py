"""How often a certificate overstates, for policies whose true share of good selections is known.

Wherever a policy here is wrong, it is wrong by exactly δ, which is the hardest mistake to see.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from loky import get_reusable_executor

import offline
from benchmarks.hard_problems import LINEAR
from covarank import Policy, Problem
from covarank.contexts import ContextSpace
from covarank.evidence import Evidence, Promise
from covarank.policies.linear import LinearRule
from offline.bases import build_basis

NOISES = ["slippage", "unequal variances", "skewed", "rare events", "paired, mostly zero"]
_RUNS, _CONTEXTS = 40, 100


def good_for(share: float, problem: Problem) -> Policy:
    """On a slippage problem: the best alternative where x0 < `share`, and elsewhere one that is δ behind."""
    space = ContextSpace(problem.covariates)
    rule = LinearRule(build_basis("linear", space), np.array([[0, 1, 0], [share, 0, 0], [-1, 0, 0]]), "max")
    promise = Promise(kind="none", statement="Made for this study.", assumptions=[])
    blank = dict.fromkeys(["simulator_fingerprint", "description", "release"], "")
    evidence = Evidence(spec={"delta": 1}, replications=0, promise=promise, checks=[], details={}, **blank)
    return Policy(problem.alternatives, space, "max", rule, evidence)


def _one_run(name: str, share: float, seed: int) -> tuple[float, int]:
    found = offline.certify(good_for(share, LINEAR[name]), LINEAR[name], contexts=_CONTEXTS, budget=10**7, seed=seed)
    return found.lower_bound, found.replications


def run() -> Iterator[bool]:
    print(f"| noise | true share | mean bound | overstated, of {_RUNS} | replications |")
    for name in NOISES:
        for share in (0.5, 0.9, 1.0):
            seeds = range(1_000, 1_000 + _RUNS)
            bounds, costs = np.array(list(get_reusable_executor().map(partial(_one_run, name, share), seeds))).T
            overstated = int(np.sum(bounds > share))
            print(f"| {name} | {share} | {bounds.mean():.3f} | {overstated} | {costs.mean():,.0f} |", flush=True)
            yield overstated <= 0.05 * _RUNS
