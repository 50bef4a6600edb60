"""Bulk effective sample sizes and R-hat, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

They are ArviZ's figures, which the tests check. Every fit needs them, and ArviZ takes longer to import than many run.
"""

import numpy as np
from scipy.special import ndtri

from bayeschoice.arrays import Array


def mixing(draws: Array) -> tuple[Array, Array]:
    """Give the bulk effective sample size and R-hat of (chains, draws, parameters); NaN for a constant."""
    ess, r_hat = np.full((2, draws.shape[-1]), np.nan)
    if draws.shape[1] < 8:
        return ess, r_hat
    if len(draws) == 1:  # R-hat needs two chains; the halves of one still show drift
        draws = _halves(draws)
    with np.errstate(all="ignore"):
        for place in np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0):
            halves = _halves(draws[..., place])
            bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
            ess[place], r_hat[place] = _effective_size(bulk), max(_r_hat(bulk), _r_hat(tails))
    return ess, r_hat


def _halves(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Array) -> Array:
    _, place, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[place].reshape(chains.shape)


def _r_hat(chains: Array) -> float:
    length = chains.shape[1]
    return float(np.sqrt(chains.mean(axis=1).var(ddof=1) / chains.var(axis=1, ddof=1).mean() + (length - 1) / length))


def _effective_size(chains: Array) -> float:
    """Add the autocorrelations in pairs, for as long as those stay positive, and make them fall (Geyer)."""
    length = chains.shape[1]
    spectra = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectra) ** 2)[:, :length].mean(axis=0) / length
    within = covariances[0] * length / (length - 1)
    correlations = 1 - (within - covariances) / (covariances[0] + chains.mean(axis=1).var(ddof=1))
    correlations[0] = 1.0
    pairs = correlations[: max((length - 1) // 2, 1) * 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlations[2 * last], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
