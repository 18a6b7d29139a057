"""Exact tests that draws follow given laws: each is turned into what should be white noise."""

import numpy as np
import torch
from scipy import stats

# The chance that correct draws fail one call of `assert_white`, by Bonferroni's bound.
FALSE_ALARM = 1e-5


def normal_scores(draws, law):
    root = torch.linalg.cholesky(law.covariance)
    centred = (draws - law.mean).movedim(0, -1)
    return torch.linalg.solve_triangular(root, centred, upper=False).movedim(-1, 0)


def inverse_gamma_scores(draws, law):
    return torch.special.ndtri(torch.special.gammaincc(law.shape, law.rate / draws))


def assert_white(blocks):
    """All the scores are independent standard normals. Each block's first axis is the draws."""
    blocks = {name: scores.flatten(1).numpy() for name, scores in blocks.items()}
    p_values = {"correlations": _correlations(np.hstack(list(blocks.values())))}
    for name, scores in blocks.items():
        p_values |= {f"{name}: {kind}": p for kind, p in _moments(scores).items()}
    assert not {name: p for name, p in p_values.items() if not p > FALSE_ALARM / len(p_values)}


def _moments(scores):
    """Each entry alone shows a large error in one, and all together a small error in many."""
    count, size = scores.shape
    means, squares = count * scores.mean(0) ** 2, (scores**2).sum(0)
    return {
        "each mean": size * stats.chi2.sf(means.max(), 1),
        "all means": stats.chi2.sf(means.sum(), size),
        "each variance": size * _two_sided(squares, count).min(),
        "all variances": _two_sided(squares.sum(), count * size),
    }


def _two_sided(square, freedom):
    return 2 * np.minimum(stats.chi2.cdf(square, freedom), stats.chi2.sf(square, freedom))


def _correlations(scores):
    """Between independent normals, a squared correlation is Beta(½, n/2 − 1)."""
    squares = np.corrcoef(scores.T)[np.triu_indices(scores.shape[1], 1)] ** 2
    return len(squares) * stats.beta.sf(squares.max(), 0.5, len(scores) / 2 - 1)
