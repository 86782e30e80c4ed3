import pytest

from case_studies import mixed_inference as study

pytestmark = pytest.mark.filterwarnings("ignore::mixshrink.MixshrinkWarning")


def test_wald_tests_reject_at_least_as_often_as_the_small_sample_ones():
    table = study.rejections(10, range(8))
    assert 0.15 < table["dropout"].iloc[0] < 0.45
    assert (table.loc["wald"] >= table.loc["satterthwaite"]).all()


def test_overdispersed_counts_raise_both_alarms():
    found = study.alarms("negative binomial as Poisson", 3)
    assert found[["overdispersion", "warning"]].tolist() == [1, 1]
