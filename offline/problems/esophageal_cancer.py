"""Preventing esophageal cancer in Barrett's esophagus: Shen, Hong and Zhang (2021), section 8.

A research model, not medical advice. It is a monthly Markov chain after Hur et al. (2004) and Choi et al.
(2014), with the parameters of the authors' published model; docs/problems.md lists its states. The outcome
is quality-adjusted life years.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from covarank import Continuous, Integer, Problem
from covarank.arrays import Floats

YOUNGEST, OLDEST = 55, 80

# fmt: off
# Annual chance of death from other causes at ages 55 to 100 (Arias 2015, United States Life Tables 2011).
OTHER_DEATH = np.array([
    7779, 8415, 9074, 9727, 10371, 11034, 11738, 12489, 13335, 14319, 15482, 16824, 18330, 19900, 21539,
    23396, 25476, 27794, 30350, 33204, 36345, 39788, 43720, 48335, 53650, 59565, 65848, 72956, 80741, 89357,
    99650, 110901, 123146, 136412, 150710, 166038, 182374, 199676, 217880, 236903, 256636, 276954, 297713,
    318755, 339914, 1000000,
]) / 1e6
# Ages 55 to 80 (US Census Bureau 2016).
AGE_WEIGHTS = [
    58012, 58546, 56257, 55725, 54849, 52646, 52030, 49529, 47442, 45459, 43799, 42691, 41219, 40644, 42182,
    30813, 30123, 29032, 29416, 25295, 22719, 21203, 19726, 18472, 16653, 15516,
]
# fmt: on

ILL_QUALITY, STABLE_QUALITY, DISABLED_QUALITY = 0.5, 0.97, 0.61
SURGERY_TO_STABLE, SURGERY_TO_TERMINAL = 0.80, 0.16
TERMINAL_DEATH = 0.29
_NEVER = 1e6  # months


class Regimen(NamedTuple):
    effect: str | None
    """The covariate that gives the share by which the drug lowers the risk."""
    complication: float
    survival: float
    disability: float


# Surveillance is a drug that does nothing.
REGIMENS = {
    "surveillance": Regimen(None, complication=0.0, survival=1.0, disability=0.0),
    "aspirin": Regimen("aspirin_effect", complication=0.0024, survival=0.9576, disability=0.058),
    "statin": Regimen("statin_effect", complication=0.001, survival=0.998, disability=0.0),
}


def _operable(age: Any) -> Any:
    return 1.1035 - 0.0023 * age


def _hazard(annual_chance: Any) -> Any:
    """The monthly rate λ with 1 − exp(−λ) = 1 − (1 − p)^(1/12)."""
    return -np.log1p(-annual_chance) / 12


def _on_drug(regimen: Regimen, x: Mapping[str, Any]) -> tuple[Any, Any]:
    """The rate of leaving the first state, and the share of those leaving who have cancer."""
    risk = np.asarray(x["risk"]) * (1 - np.asarray(x[regimen.effect] if regimen.effect else 0))
    leaving = risk + regimen.complication
    return _hazard(leaving), risk / np.maximum(leaving, 1e-300)


def _wait(clock: Floats, rate: float) -> Floats:
    return np.minimum(clock / max(rate, 1e-100), _NEVER)


def simulate(alternative: str, x: dict[str, Any], n: int, rng: np.random.Generator) -> Floats:
    """The lives of `n` patients.

    A stay in a state is geometric, so it is drawn whole and not month by month. Each source of chance has its
    own number for each patient, so equal `rng` states give the same patients under every alternative.
    """
    regimen, age = REGIMENS[alternative], x["age"]
    natural, survival, disability, operability, surgery = rng.random((5, n))
    cancer_clock, complication_clock, terminal_clock = rng.standard_exponential((3, n))

    dead_by_year = 1 - np.cumprod(1 - OTHER_DEATH[age - YOUNGEST :])
    life = 12.0 * np.searchsorted(dead_by_year, natural, side="right") + 6

    # Cancer and complication race. If the complication wins, the rest of the cancer clock runs off the drug.
    rate, cancer_share = _on_drug(regimen, x)
    to_cancer = _wait(cancer_clock, rate * cancer_share)
    to_complication = _wait(complication_clock, rate * (1 - cancer_share))
    complicated = to_complication < to_cancer
    off_drug = np.floor(np.minimum(to_cancer, to_complication)) + 1
    watched = np.floor(_wait(cancer_clock - rate * cancer_share * to_complication, _hazard(x["risk"]))) + 1
    cancer = np.where(complicated, off_drug + 1 + watched, off_drug)
    life = np.where(complicated & (survival >= regimen.survival), np.minimum(life, off_drug + 1), life)

    operated = operability < _operable(age + cancer // 12)
    fatal = operated & (surgery >= SURGERY_TO_STABLE)
    terminal = np.floor(_wait(terminal_clock, _hazard(TERMINAL_DEATH))) + 1
    illness_ends = cancer + 1 + operated + fatal * (surgery < SURGERY_TO_STABLE + SURGERY_TO_TERMINAL) * terminal
    life = np.where(fatal, np.minimum(life, illness_ends), life)

    months_well, months_to_recovery = np.minimum(cancer, life), np.minimum(illness_ends, life)
    months = (
        months_well + ILL_QUALITY * (months_to_recovery - months_well) + STABLE_QUALITY * (life - months_to_recovery)
    )
    disabled = complicated & (disability < regimen.disability)
    months_after_complication = months - np.minimum(off_drug + 1, life)
    years: Floats = (months - disabled * (1 - DISABLED_QUALITY) * months_after_complication) / 12
    return years


def true_means(columns: Mapping[str, Any]) -> Floats:
    """Exact means, by carrying the chance of each state forward month by month."""
    return np.stack([_exact_mean(regimen, columns) for regimen in REGIMENS.values()], axis=-1)


def _exact_mean(regimen: Regimen, x: Mapping[str, Any]) -> Floats:
    age = np.asarray(x["age"]).astype(int)
    rate, cancer_share = _on_drug(regimen, x)
    leaving, onset = -np.expm1(-rate), -np.expm1(-_hazard(np.asarray(x["risk"])))
    # Disability only scales later quality, so it is folded into the survivors' weight.
    recovery = regimen.survival * (1 - regimen.disability * (1 - DISABLED_QUALITY))
    on_drug, alive = np.ones(age.shape), np.ones(age.shape)
    complication, watched, cancer, surgery, stable, terminal, months = np.zeros((7, *age.shape))
    for month in range(12 * (len(OTHER_DEATH) + YOUNGEST - int(age.min()))):
        if month % 12 == 0:
            operable = _operable(age + month // 12)
        if month % 12 == 6:
            alive = alive * (1 - OTHER_DEATH.take(age - YOUNGEST + month // 12, mode="clip"))
        ill = cancer + surgery + terminal
        months = months + alive * (on_drug + complication + watched + ILL_QUALITY * ill + STABLE_QUALITY * stable)
        on_drug, complication, watched, cancer, surgery, stable, terminal = (
            on_drug * (1 - leaving),
            on_drug * leaving * (1 - cancer_share),
            watched * (1 - onset) + complication * recovery,
            on_drug * leaving * cancer_share + watched * onset,
            cancer * operable,
            stable + cancer * (1 - operable) + surgery * SURGERY_TO_STABLE,
            terminal * np.exp(-_hazard(TERMINAL_DEATH)) + surgery * SURGERY_TO_TERMINAL,
        )
    years: Floats = months / 12
    return years


def esophageal_cancer() -> Problem:
    levels = {
        "age": [61, 74],
        "risk": [0.025, 0.075],
        "aspirin_effect": [0.25, 0.75],
        "statin_effect": [0.25, 0.75],
    }
    return Problem(
        list(REGIMENS),
        [
            Integer("age", YOUNGEST, OLDEST, weights=AGE_WEIGHTS),
            Continuous("risk", 0, 0.1),
            Continuous("aspirin_effect", 0, 1, distribution=stats.triang(0.59)),
            Continuous("statin_effect", 0, 1, distribution=stats.triang(0.62)),
        ],
        simulate,
        common_random_numbers=True,
        true_means=true_means,
        defaults={
            "procedure": "ts+",
            "delta": 1 / 6,
            "n0": 100,
            "design": {"kind": "factorial", "levels": levels},
        },
        description="Prevention of esophageal cancer, in quality-adjusted life years. "
        "A research model, not medical advice.",
    )
