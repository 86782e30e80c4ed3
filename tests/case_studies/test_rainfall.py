from functools import partial

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from case_studies.rainfall import __main__ as study
from case_studies.rainfall.simulate import simulate
from case_studies.rainfall.stations import contrast, squared_errors
from r_bridge.studies.rainfall import RAINFALL, features


def test_the_public_study_prints_the_tables(dataset, tmp_path, capsys):
    dataset("rainfall"), dataset("rainfall_published_fit")
    assert study.main(["--output", str(tmp_path)]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "Prediction 62.8 (63) 59.2 (60) 64.1 (64) 63.7 (63)" in text
    assert "published parameters 1.160 1.144 1.199 1.173 1.231 1.307" in text
    assert text.count("its form, not its values") == 2
    assert "its own weights does harm" in text and "SIMULATED" not in text
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_the_simulated_study_says_that_it_is(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(study, "simulate", partial(simulate, 30, 40))
    monkeypatch.delattr(ms.datasets, "load")
    assert study.main(["--simulated", "--output", str(tmp_path)]) == 0
    lines = capsys.readouterr().out.splitlines()
    tables = [line for line in lines if line.startswith("Table")]
    assert len(tables) == 3 and all("SIMULATED" in line for line in [lines[0], *tables])


def test_the_simulation_has_the_papers_size():
    days = simulate()
    assert days[["station", "dates"]].nunique().tolist() == [444, 686]
    assert days["observations"].isna().mean() == pytest.approx(0.56, abs=0.005)


def test_the_station_models_do_not_see_past_the_cut_off():
    days = simulate(30, 34, missing=0)
    windows = ms.fit_ensemble(days, **RAINFALL).windows
    between = (days["dates"] > windows["end"].iloc[0]) & (days["dates"] < windows.index[0])
    changed = days.assign(observations=days["observations"].mask(between, 500.0))
    before, after = (squared_errors(features(d), windows.head(1), 1) for d in (days, changed))
    for ours, theirs in zip(before, after, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_copies_of_a_case_do_not_shrink_the_standard_error():
    change = pd.Series(np.random.default_rng(0).normal(size=40))
    copies = change.repeat(5).reset_index(drop=True)
    found = contrast(copies, pd.Series(copies.index // 5), block=1)
    assert found == pytest.approx((change.mean(), change.sem()))
