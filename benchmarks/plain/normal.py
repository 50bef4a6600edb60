"""Normal probabilities in plain PyTensor, by Plackett's identity as in the kernels, but with no care for the tails."""

import numpy as np
import pytensor.tensor as pt

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)  # about as many as the kernel takes at these correlations


def cdf(x):
    return pt.erfc(-x / np.sqrt(2)) / 2


def _density(h, k, r):
    return pt.exp(-(h**2 + k**2 - 2 * r * h * k) / (2 * (1 - r**2))) / (2 * np.pi * pt.sqrt(1 - r**2))


def joint_cdf(limits, covariance, dims):
    """Give the chance that two or three errors are below their limits, which are (dims, cases)."""
    sd, t = pt.sqrt(pt.diag(covariance)), (NODES[:, None] + 1) / 2
    h, r = limits / sd[:, None], covariance / pt.outer(sd, sd)
    slope = r[-2, -1] * _density(h[-2], h[-1], t * r[-2, -1])
    if dims == 3:
        slope *= cdf(h[0])
        for a, b in [(1, 2), (2, 1)]:
            near, far, fixed = t * r[0, a], t * r[0, b], r[1, 2]
            determinant = 1 - near**2 - far**2 - fixed**2 + 2 * near * far * fixed
            third = h[b] * (1 - near**2) - h[0] * (far - near * fixed) - h[a] * (fixed - near * far)
            slope += r[0, a] * _density(h[0], h[a], near) * cdf(third / pt.sqrt((1 - near**2) * determinant))
    return pt.prod([cdf(h[row]) for row in range(dims)], axis=0) + (WEIGHTS[:, None] / 2 * slope).sum(axis=0)


def covariance_of(sd, correlations, size):
    """Fill a covariance from the last sds, the others being 1, and the correlations of its lower triangle."""
    lower = np.tril_indices(size, -1)
    pair = np.full((size, size), len(lower[0]))
    pair[lower] = pair.T[lower] = np.arange(len(lower[0]))
    sd = pt.concatenate([np.ones(size), sd])[-size:]
    return pt.concatenate([correlations, [1.0]])[pair] * pt.outer(sd, sd)


def conditioned(covariance, latent, seen, residuals):
    """Give the log density of the errors ``seen``, and the mean and covariance of the first ``latent`` given them."""
    if not len(seen):
        return 0.0, np.zeros((latent, 1)), covariance[:latent, :latent]
    factor = pt.linalg.cholesky(covariance[np.ix_(seen, seen)])
    whiten = pt.linalg.inv(factor)
    scores, loadings = whiten @ residuals, covariance[:latent, seen] @ whiten.T
    log_density = -0.5 * (scores**2).sum(axis=0) - pt.log(pt.diag(factor) * np.sqrt(2 * np.pi)).sum()
    return log_density, loadings @ scores, covariance[:latent, :latent] - loadings @ loadings.T


def log_best(chosen, design, coefficients, shift, covariance):
    """Give the log chance that a probit's ``chosen`` is best. The design is (cases, alternatives, terms)."""
    count = design.shape[1]
    errors, others = np.eye(count, count - 1, k=-1), np.arange(count) != chosen
    contrasts, gaps = errors[others] - errors[chosen], (design[:, [chosen]] - design[:, others]).transpose(1, 0, 2)
    limits = pt.dot(gaps.reshape(-1, gaps.shape[2]), coefficients).reshape(gaps.shape[:2]) - pt.dot(contrasts, shift)
    return pt.log(joint_cdf(limits, contrasts @ covariance @ contrasts.T, count - 1))
