"""Declare problems and use trained policies. Training is `offline.train`."""

from covarank.covariates import Categorical, Continuous, Integer
from covarank.errors import (
    BudgetExceededError,
    CovarankError,
    InvalidContextError,
    InvalidInputError,
    InvalidPolicyError,
    InvalidProblemError,
    InvalidSpecError,
    NotFoundError,
    SimulatorError,
    TrainingError,
)
from covarank.policies.policy import Policy, load
from covarank.problem import Problem

__version__ = "0.1.0"

__all__ = [
    "BudgetExceededError",
    "Categorical",
    "Continuous",
    "CovarankError",
    "Integer",
    "InvalidContextError",
    "InvalidInputError",
    "InvalidPolicyError",
    "InvalidProblemError",
    "InvalidSpecError",
    "NotFoundError",
    "Policy",
    "Problem",
    "SimulatorError",
    "TrainingError",
    "load",
]
