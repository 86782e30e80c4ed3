import numpy as np
import pandas as pd
import pytest

import mixshrink as ms

SETTINGS = [("shared", 3), ("shared", 6.9), ("own", 1), ("own", 1.84)]


@pytest.mark.parametrize("twist", ["plain", "whole numbers", "single measurements"])
@pytest.mark.parametrize(("variances", "size"), SETTINGS)
def test_double_is_as_good_as_the_better_mss_rule(variances, size, twist):
    rng, errors = np.random.default_rng(0), np.zeros(3)
    for _ in range(120):
        n = np.ceil(rng.gamma(1.5, 6 if variances == "own" else 10, 25)).astype(int)
        if twist == "single measurements":
            n[:8] = 1
        truth, codes = rng.normal(0, 3, 25), np.repeat(np.arange(25), n)
        noise = np.sqrt(rng.lognormal(size, size**0.5, 25))[codes] if variances == "own" else size
        values = rng.normal(truth[codes], noise).round(0 if twist == "whole numbers" else 12)
        units = ms.Measurements.of(values, codes, pd.RangeIndex(25))
        methods = ms.Double(), ms.MSS(), ms.MSS(pooled=True)
        errors += [np.sum((method.fit(units).mean - truth) ** 2) for method in methods]
    assert errors[0] <= 1.02 * errors[1:].min()
