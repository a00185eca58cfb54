"""Contexts drawn from a problem's population."""

import numpy as np
from scipy.stats import qmc

from covarank.arrays import Floats
from covarank.contexts import ContextSpace
from covarank.errors import CovarankError, InvalidProblemError
from covarank.problem import Problem, encode_population

_MOST_CONTEXTS = 2**16
_MOST_VALUES = 2**22


def representative_contexts(problem: Problem) -> Floats:
    """Encoded contexts over which to average. Their seed is fixed, so h does not depend on the spec's."""
    space, rng = ContextSpace(problem.covariates), np.random.default_rng(0)
    size = min(_MOST_CONTEXTS, 2 ** int(np.log2(_MOST_VALUES / len(space))))
    if problem.population is None:
        # Half a step keeps every chance off 0, whose quantile may be infinite.
        contexts: Floats = qmc.Sobol(len(space), bits=30, rng=rng).random(size)
        for covariate, column in zip(space.covariates, contexts.T, strict=True):
            column[:] = covariate.quantile(column + 2.0**-31)
        return contexts
    if not callable(problem.population):
        table = encode_population(space, problem.population)
        return table if table.size <= _MOST_VALUES else rng.choice(table, size, replace=False)
    try:
        drawn = encode_population(space, problem.population(size, rng))
    except CovarankError:
        raise
    except Exception as error:
        raise InvalidProblemError(f"population(n, rng) raised {type(error).__name__}: {error}", "population") from error
    if len(drawn) != size:
        raise InvalidProblemError(f"population was asked for {size} contexts and gave {len(drawn)}", "population")
    return drawn
