"""Whether Markov chains have mixed: rank-normalised split R-hat and effective sample sizes.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Arrays are
(quantity, chain, draw).
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from mixshrink.numerics.arrays import Floats


def diagnose(draws: Floats) -> Floats:
    """R-hat, bulk ESS and tail ESS, a row for each quantity. One that never varies gets NaN."""
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    normal = _normal_scores(split)
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.maximum(_r_hat(normal), _r_hat(_normal_scores(np.abs(split - middle))))
        tail = np.minimum(*(_effective_size((split <= end).astype(float)) for end in (low, high)))
        found = np.column_stack([r_hat, _effective_size(normal), tail])
    return np.where(np.ptp(draws, axis=(1, 2))[:, None] > 0, found, np.nan)


def _normal_scores(draws: Floats) -> Floats:
    """Φ⁻¹((rank − ⅜) / (S + ¼)). A rejected proposal repeats a draw, so ties share their rank."""
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(len(draws), -1), axis=1)
    size = ranks.shape[1]
    scores = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    return scores[(2 * ranks).astype(np.intp) - 2].reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """The variance within chains, and the estimate that adds the variance between them."""
    n = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (n - 1) / n + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: Floats) -> Floats:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _effective_size(draws: Floats) -> Floats:
    """Sum autocorrelations in pairs while the pairs stay positive and fall (Geyer 1992)."""
    _, chains, n = draws.shape
    padded = next_fast_len(2 * n, real=True)
    spectrum = rfft(draws - draws.mean(axis=2, keepdims=True), padded)
    covariance = irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :n] / n
    within, total = _variances(draws)
    correlation = 1 - (within[:, None] - covariance) / total[:, None]
    correlation[:, 0] = 1
    pairs = correlation[:, : n - n % 2].reshape(len(draws), -1, 2).sum(axis=2)
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))
