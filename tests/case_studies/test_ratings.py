import numpy as np
import pytest

from case_studies import ratings

DEFAULTS = {name: ratings.METHODS[name] for name in ("double", "efron_morris", "morris")}


def test_the_simulation_is_saids():
    data = [ratings.simulate(ratings.Setting("own", 1.84), number) for number in range(300)]
    n = np.concatenate([units.n for _, units in data])
    variance = np.concatenate([units.variance[units.n > 12] for _, units in data])
    assert np.std([truth for truth, _ in data]) == pytest.approx(3, rel=0.03)
    # Rounding up adds a half to the gamma's mean of 9.
    assert n.min() == 1 and n.mean() == pytest.approx(9.5, rel=0.03)
    assert [np.log(variance).mean(), np.log(variance).var()] == pytest.approx([1.8, 1.95], abs=0.15)


@pytest.mark.parametrize("setting", [ratings.SHARED[-1], ratings.OWN[-1], ratings.ALIKE], ids=str)
def test_default_intervals_cover(setting):
    results = ratings.score(setting, DEFAULTS, sets=100)
    assert (ratings.means(results, "coverage") >= 0.92).all(axis=None)
    if setting == ratings.ALIKE:
        flat = ratings.when_flat(results)
        assert len(flat) == 3 and (flat["sets"] > 10).all() and (flat["coverage"] > 0.9).all()


def test_the_study_runs(tmp_path, capsys):
    ratings.main(["--sets", "2", "--jobs", "1", "--output", str(tmp_path)])
    assert len(list(tmp_path.glob("ratings-*.png"))) == 4
    printed = capsys.readouterr().out
    assert all(name in printed for name in ratings.METHODS)
