import pytest

from tests.mixed.examples import assert_never_worse

pytestmark = [pytest.mark.r("lme4"), pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_random_designs_are_never_worse_than_lme4(family):
    assert_never_worse(family, range(10))
