"""Procedures TS and TS+ of Shen, Hong and Zhang (2021), sections 4.1, 4.2 and EC.6.

A first stage of n0 replications estimates variances S². The second brings each alternative at each design
point up to N = max(⌈h²S²/δ²⌉, n0), and least squares on the means gives the policy. TS pools S² over the
design points; TS+ keeps one for each.
"""

import math

import numpy as np

from covarank.arrays import Floats
from covarank.errors import BudgetExceededError, InvalidSpecError, TrainingError, listed
from covarank.evidence import Check, Promise
from covarank.policies.linear import LinearRule
from covarank.spec import Spec
from offline.bases import build_basis
from offline.designs import design_for_basis
from offline.moments import Moments
from offline.outline import Outline
from offline.procedures.checks import check_equal_variances, check_fit, check_noise, check_skewness
from offline.procedures.contract import Learned, Replicate, Run
from offline.procedures.costs import check_first_stage, required_delta
from offline.procedures.h_constant import PcsBound
from offline.procedures.worst_variance import worst_variance
from offline.regression import Regression


def ts(outline: Outline, spec: Spec, seed: int) -> Run:
    """For noise whose variance depends on the alternative but not on the context."""
    return _two_stage(outline, spec, seed, pooled=True)


def ts_plus(outline: Outline, spec: Spec, seed: int) -> Run:
    """For noise whose variance may depend on both."""
    return _two_stage(outline, spec, seed, pooled=False)


def _two_stage(outline: Outline, spec: Spec, seed: int, pooled: bool) -> Run:
    delta = required_delta(spec)
    basis = build_basis(spec.basis, outline.design_space)
    design, regression = design_for_basis(spec.design, outline, basis, seed)
    k, m, n0 = len(outline.alternatives), len(regression.points), spec.n0
    check_first_stage(k, m, spec)

    variances, details = _variances_for_target(outline, regression, spec)
    freedom = n0 * m - len(basis) if pooled else n0 - 1
    bound = PcsBound(k, freedom, 1 if pooled else m, variances)
    solved_h = bound.solve(spec.alpha)
    h = spec.h or solved_h

    first = yield Replicate("first stage", regression.points, np.full((k, m), n0))
    variance = _pooled_variance(regression, first, freedom) if pooled else first.variance
    sizes = _sample_sizes(h, variance, delta, n0)
    if sizes.sum() > spec.max_replications:
        raise _over_budget(h, variance, delta, spec, seed)
    second = yield Replicate("second stage", regression.points, sizes.astype(np.int64) - n0)

    total = first + second
    try:
        rule = LinearRule(basis, regression.fit(total.mean), outline.goal)
    except ValueError as error:
        raise TrainingError(f"the fit overflowed ({error}); rescale the outcomes or covariates") from None
    checks = [
        *check_fit(outline, regression, total, None if pooled else first, delta),
        check_noise(first, second, variance),
    ]
    checks.append(check_skewness(outline, total, m if pooled else 1, n0))
    if pooled:
        checks.append(check_equal_variances(outline, total))
    pcs = 1 - spec.alpha if h >= solved_h else bound.at(h)
    promise = _promise(pcs, spec, pooled, checks)
    if h < solved_h:
        message = f"The given h = {h:g} is below the {solved_h:.5g} that alpha needs, so less is promised."
        checks.append(Check(name="h", status="warning", message=message))
    details |= {
        "h": h,
        "first_stage_replications": k * m * n0,
        "terms": [basis.label(term) for term in basis.terms],
        "design_points": [list(outline.space.decode(point).values()) for point in regression.points],
    }
    return Learned(rule, spec.model_copy(update={"design": design}), promise, checks, details)


def _variances_for_target(outline: Outline, regression: Regression, spec: Spec) -> tuple[Floats, dict[str, object]]:
    if spec.target == "expected":
        return regression.variance(outline.population), {}
    if unbounded := [covariate.name for covariate in outline.space.covariates if not covariate.bounded]:
        raise InvalidSpecError(
            f"target 'min' does not exist on an unbounded support: give {listed(unbounded)} a low and a high, "
            "or use target 'expected'",
            "target",
        )
    worst = worst_variance(regression)
    return np.array([worst.value]), {"worst_context": "exact" if worst.exact else "upper bound"}


def _pooled_variance(regression: Regression, first: Moments, freedom: int) -> Floats:
    """The residual variance about the first-stage fit, repeated for each design point."""
    squares = first.squares + first.count * regression.residuals(first.mean) ** 2
    return np.broadcast_to(squares.sum(axis=1, keepdims=True) / freedom, squares.shape)


def _sample_sizes(h: float, variance: Floats, delta: float, n0: int) -> Floats:
    with np.errstate(over="ignore"):  # a tiny delta asks for infinitely many, and the budget refuses that
        sizes: Floats = np.clip(np.ceil((h * np.sqrt(variance) / delta) ** 2), n0, 1e300)
    return sizes


def _over_budget(h: float, variance: Floats, delta: float, spec: Spec, seed: int) -> BudgetExceededError:
    low, high = delta, 2 * h * math.sqrt(variance.max())
    for _ in range(60):
        middle = math.sqrt(low) * math.sqrt(high)
        fits = _sample_sizes(h, variance, middle, spec.n0).sum() <= spec.max_replications
        low, high = (low, middle) if fits else (middle, high)
    unit = 10.0 ** (math.floor(math.log10(high)) - 2)
    fitting = float(f"{(math.floor(high / unit) + 1) * unit:.3g}")
    needed = float(_sample_sizes(h, variance, delta, spec.n0).sum())
    amount = f"{needed:,.0f}" if needed < 1e18 else "over 1e18"
    return BudgetExceededError(
        f"delta = {delta:g} needs {amount} replications, past max_replications = {spec.max_replications:,}. "
        f"With seed {seed}, delta = {fitting:g} would fit",
        needed,
        fitting,
    )


def _promise(pcs: float, spec: Spec, pooled: bool, checks: list[Check]) -> Promise:
    where = "a context drawn from the population" if spec.target == "expected" else "any one context in range"
    percent = math.floor(pcs * 1e6 + 1e-6) / 1e4  # rounded down
    return Promise(
        kind="guarantee",
        pcs=pcs,
        statement=f"For {where}, the selected alternative's mean is within {spec.delta:g} of the best with "
        f"probability at least {percent:g}%. The probability is over training runs too, so one policy may do "
        "better or worse.",
        assumptions=[
            "Each alternative's mean is linear in the terms of the basis.",
            "Replications are independent and normal. For other noise the guarantee holds as delta shrinks.",
            *(["Each alternative's variance is the same in every context."] if pooled else []),
        ],
        in_doubt=any(check.status == "warning" and check.name != "shared_lack_of_fit" for check in checks),
    )
