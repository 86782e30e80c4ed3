import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import mixshrink as ms


def test_every_unit_of_a_small_fit_has_its_row():
    fit = ms.shrink(unit=["$x^$", "b", "c", "d"], estimate=[9, 1, 2, 5], se=1)
    figure = fit.plot()
    figure.savefig(io.BytesIO())
    raw, shrunk = figure.axes[0].lines
    assert list(raw.get_xdata()) == [1, 2, 5, 9]
    assert list(shrunk.get_xdata()) == sorted(fit.estimate)


@pytest.mark.parametrize("own_axes", [False, True])
def test_a_large_fit_shows_few_rows_with_both_extremes(own_axes):
    fit = ms.shrink(estimate=np.random.default_rng(0).normal(0, 2, 100_000), se=1)
    figure = fit.plot(Figure().subplots() if own_axes else None)
    shown = figure.axes[0].lines[1].get_xdata()
    assert (len(shown), shown[0], shown[-1]) == (40, fit.estimate.min(), fit.estimate.max())
