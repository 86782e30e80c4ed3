"""The exact back-transform of the ARMS paper's section 4.4."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from case_studies import baseball

COUNTS = {"successes": [0, 3, 9, 20, 41, 0], "trials": [4, 12, 20, 25, 50, 0]}


def test_the_gains_are_the_papers(dataset):
    dataset("baseball_2005")
    gains = baseball.exact_gains(baseball.season(2005))["gain"]
    # A gain may be the difference of two scores that were each rounded to three places.
    assert_allclose(gains[["Stein 2", "NPEB"]], [0.056, 0.045], atol=1e-3)


@pytest.mark.parametrize("method", [ms.JamesStein, ms.NPEB])
def test_it_is_the_papers_formula_and_predict_uses_the_new_sizes(method):
    plain, exact = (
        ms.shrink(**COUNTS, method=method(back_transform=b)) for b in ("asymptotic", "exact")
    )
    n = np.array(COUNTS["trials"][:-1])
    wanted = np.clip((plain.estimate[:-1] * (n + 0.5) - 0.25) / n, 0, 1)
    assert_allclose(exact.estimate, [*wanted, plain.estimate.iloc[-1]])
    assert exact.predict(successes=[9], trials=[20])["estimate"].item() == pytest.approx(wanted[2])


def test_quantiles_and_the_cdf_invert_each_other():
    fit = ms.shrink(**COUNTS, method=ms.JamesStein(back_transform="exact"))
    assert_allclose(fit.posterior.cdf(fit.posterior.quantile(0.7)), 0.7)
    assert fit.interval(kind="robust").stack().between(0, 1).all()


def test_rates_lose_their_offset_and_estimates_are_left_alone():
    exact, exposure = ms.JamesStein(back_transform="exact"), np.array([1.0, 2, 4, 8, 3])
    rates = {"count": [3, 30, 11, 90, 8], "exposure": exposure}
    plain = ms.shrink(**rates, method="james_stein").estimate
    assert_allclose(ms.shrink(**rates, method=exact).estimate, plain - 0.25 / exposure)
    fit = ms.shrink(estimate=[-2, -1, 0, 1, 2], se=1, method=exact)
    assert_allclose(fit.estimate, [-1.6, -0.8, 0, 0.8, 1.6], atol=1e-12)
