"""Factorise the z-scores of 1,000 SNP–gene pairs in 44 tissues (GTEx project, from flashier).

Three choices of prior are compared by their lower bounds, and with the truncated SVD by how well
they predict a tenth of the cells that they did not see.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import mixshrink as ms
from mixshrink.numerics.arrays import Floats

# Priors for the pairs and for the tissues.
MODELS = {
    "dense": ("normal", "normal"),
    "sparse": ("point_normal", "point_normal"),
    "semi-non-negative": ("point_normal", "point_exponential"),
}
SVD_RANKS = (1, 2, 3, 5, 8, 12, 20)


def imputed_svd(values: Floats, rank: int) -> Floats:
    """The truncated SVD, with the gaps refilled from it 30 times."""
    fitted = np.zeros(values.shape)
    for _ in range(30):
        u, d, vt = np.linalg.svd(np.where(np.isnan(values), fitted, values), full_matrices=False)
        fitted = u[:, :rank] * d[:rank] @ vt[:rank]
    return fitted


def comparison(scores: pd.DataFrame, fits: dict[str, ms.FactorFit]) -> pd.DataFrame:
    hidden = np.random.default_rng(0).random(scores.shape) < 0.1
    seen = scores.mask(hidden).to_numpy()

    def error(fitted: Floats) -> float:
        return float(np.sqrt(np.mean((fitted - scores.to_numpy())[hidden] ** 2)))

    rows = {
        name: (fit.rank, fit.elbo, error(ms.fit_factors(seen, MODELS[name]).fitted.to_numpy()))
        for name, fit in fits.items()
    }
    least, rank = min((error(imputed_svd(seen, rank)), rank) for rank in SVD_RANKS)
    rows["SVD, best rank in hindsight"] = rank, np.nan, least
    return pd.DataFrame.from_dict(rows, "index", columns=["rank", "lower bound", "held-out RMSE"])


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m case_studies.gtex", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for figures")
    output = parser.parse_args(argv).output
    try:
        scores = ms.datasets.load("gtex")
    except ms.MixshrinkError as error:
        parser.exit(2, f"{error}\n")
    fits = {name: ms.fit_factors(scores, priors) for name, priors in MODELS.items()}
    print(fits["sparse"].summary(), end="\n\n")
    print(comparison(scores, fits).to_string(float_format="{:.3f}".format, na_rep=""))

    output.mkdir(parents=True, exist_ok=True)
    fits["sparse"].plot().savefig(output / "gtex-scree.png")
    fits["sparse"].plot_loadings().savefig(output / "gtex-pairs.png")
    fits["semi-non-negative"].plot_loadings("columns").savefig(output / "gtex-tissues.png")
    print(f"\nThe figures are in {output}")
    return 0 if all(fit.converged for fit in fits.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
