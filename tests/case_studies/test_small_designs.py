import pytest

from case_studies.small_designs import KINDS, case, outcome


@pytest.mark.r("glmmTMB")
@pytest.mark.r("ordinal")
@pytest.mark.r("nlme")
@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_no_fit_is_worse_than_r(seed):
    assert outcome(seed) in ("same", "higher", "R failed")


def test_an_unbounded_laplace_approximation_is_not_called_converged():
    with pytest.warns(UserWarning, match="did not converge"):
        fit = case(113).fit()
    assert not fit.converged
    assert "no upper bound" in " ".join(fit.notes)
