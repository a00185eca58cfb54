"""Whether a misfit matters: the share of the population that a policy is likely to fail, given the pilot.

Each difference between two alternatives is the basis, with a flat prior, plus a Gaussian process. The posterior is
averaged over the process's kernel and size, so a misfit that the pilot cannot pin down counts against the policy.
"""

import numpy as np
from scipy import special

from covarank.arrays import Floats, Ints

_SIGNAL_TO_NOISE = np.logspace(-2, 5, 15)


def chances_of_failure(
    means: Floats, noise: Floats, chosen: Ints, beyond_basis: Floats, kernels: list[Floats]
) -> Floats:
    """At each context, the posterior chance that a rival beats `chosen` by 1 or more.

    `means` has a row for each alternative, and larger is better. `noise[i, l]` is the variance of the difference
    between two rows. The columns of `beyond_basis` are orthonormal, and span what the basis cannot.
    """
    spectra = []
    for kernel in kernels:
        values, vectors = np.linalg.eigh(beyond_basis.T @ kernel @ beyond_basis)
        sizes = np.maximum(values, 0) / max(values.mean(), 1e-12)
        spectra.append((beyond_basis @ vectors, 1 / (1 + _SIGNAL_TO_NOISE[:, None] * sizes)))

    failures = np.zeros(len(chosen))
    for best in np.unique(chosen):
        rivals, here = np.arange(len(means)) != best, chosen == best
        errors = np.sqrt(noise[best, rivals])[:, None]
        ahead = (means[rivals] - means[best]) / errors
        evidence, chances = [], []
        for directions, noise_shares in spectra:
            along = ahead @ directions
            evidence.append((np.log(noise_shares).sum(axis=1)[:, None] - noise_shares @ (along**2).T) / 2)
            expected = ahead[:, here] - (noise_shares[:, None, :] * along) @ directions[here].T
            spread = np.sqrt(np.maximum(1 - noise_shares @ (directions[here] ** 2).T, 1e-12))
            chances.append(special.ndtr((expected - 1 / errors) / spread[:, None, :]))
        weights = special.softmax(np.concatenate(evidence), axis=0)
        failures[here] = np.minimum(np.einsum("ar,arc->c", weights, np.concatenate(chances)), 1)
    return failures


def chances_from_close_calls(margins: Floats, observed: Floats, noise: Floats) -> Floats:
    """The same chance, from how far the fit errs where it is nearly undecided.

    A step in the means puts the worst errors just there, and a smooth process would average them away. Each array
    has a row for each rival, and is about the selected alternative's lead over it.
    """
    weights = np.exp(-np.minimum(margins, 500))
    error = np.sqrt(max(np.average((observed - margins) ** 2 - noise, weights=weights), 1e-12))
    chances: Floats = np.minimum(special.ndtr(-(1 + margins) / error).sum(axis=0), 1)
    return chances
