import pytest

from tests.mixed.examples import assert_never_worse

pytestmark = [pytest.mark.r("lme4"), pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.parametrize("start", range(0, 500, 100))
def test_random_designs_are_never_worse_than_lme4(start):
    assert_never_worse("gaussian", range(start, start + 100))
