"""lme4 is slow on this one, so it has a file, and thus a worker, to itself."""

import pytest

import mixshrink as ms
from r_bridge import lme4
from tests.mixed.examples import INSTEVAL, assert_agree, example

pytestmark = [pytest.mark.r("lme4"), pytest.mark.filterwarnings("ignore::UserWarning")]


def test_three_crossed_factors_on_insteval():
    fit = ms.lmer(INSTEVAL, example("InstEval"))
    assert -2 * fit.loglik == pytest.approx(237733.834128, abs=1e-4)
    assert_agree(fit, lme4.refit(fit))
