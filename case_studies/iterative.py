"""The iterative solver beside the exact one, on crossed designs where both can run."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import mixshrink as ms
from benchmarks.mixed_peers import example
from benchmarks.suites.crossed import INSTEVAL, RATINGS, STAR


def barely_connected(rows: int = 60_000, communities: int = 100) -> pd.DataFrame:
    """Communities of 100 raters and 30 films in a ring. One rating in 500 goes to the next one."""
    rng = np.random.default_rng(0)
    rater, x = rng.integers(0, 100 * communities, rows), rng.normal(size=rows)
    community = (rater // 100 + (rng.random(rows) < 0.002)) % communities
    film = 30 * community + rng.integers(0, 30, rows)
    eta = (
        0.2 * x
        + rng.normal(size=100 * communities)[rater]
        + rng.normal(size=30 * communities)[film]
    )
    return pd.DataFrame({"rater": rater, "film": film, "x": x, "y": rng.normal(eta, 0.7)})


def designs() -> Iterator[tuple[str, str, pd.DataFrame | None, dict[str, str]]]:
    lectures, star, binary = (
        example("lme4", "InstEval"),
        example("mlmRev", "star"),
        {"family": "binomial"},
    )
    yield "InstEval", INSTEVAL, lectures, {}
    yield "InstEval, binary", INSTEVAL.replace("y", "I(y > 3)", 1), lectures, binary
    yield "star", STAR, star, {}
    yield "star, with slopes", STAR.replace("(1 | sch)", "(yrs | sch)"), star, {}
    yield "Barely connected", RATINGS, barely_connected(), {}
    yield (
        "Barely connected, binary",
        RATINGS.replace("y", "I(y > 0)", 1),
        barely_connected(),
        binary,
    )


def differences(exact: ms.MixedFit, found: ms.MixedFit) -> tuple[float, float, float, float]:
    """In the variances and fixed effects (standard errors), conditional sds and log-likelihood.

    The first is the root of the rise in the exact deviance, which bounds each variance's error.
    """
    there = found.inference
    deviance = exact.inference.model.criterion.solution(there.roots, there.point.free).deviance
    fixed = np.abs(found.fixef - exact.fixef) / np.sqrt(np.diag(exact.vcov))
    sds = [
        np.median(np.abs(found.ranef_sd[g] / sd - 1), axis=0).max()
        for g, sd in exact.ranef_sd.items()
    ]
    return (
        max(deviance + 2 * exact.loglik, 0) ** 0.5,
        fixed.max(),
        max(sds),
        found.loglik - exact.loglik,
    )


def main() -> None:
    warnings.simplefilter("ignore", ms.MixshrinkWarning)
    print("| Design | Variances | Fixed effects | Conditional sds | Log-likelihood |")
    print("| --- | --: | --: | --: | --: |")
    for name, formula, data, options in designs():
        if data is not None:
            fitter: Any = ms.glmer if options else ms.lmer
            fits = (fitter(formula, data, solver=s, **options) for s in ("exact", "iterative"))
            variances, fixed, sds, loglik = differences(*fits)
            print(
                f"| {name} | {variances:.3f} | {fixed:.4f} | {sds:.1%} | {loglik:+.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
