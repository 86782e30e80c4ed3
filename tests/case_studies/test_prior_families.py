from case_studies import prior_families


def test_the_paper_s_conclusions_hold():
    results = prior_families.study(1, 1000, 0, ["normal", "point_laplace", "deconvolver"])
    assert results["loglik"].max() < 0
    assert results["rmse"]["Normal"].max() < 0.95
    assert results["rmse"]["Point-t"].idxmin() == "point_laplace"
    assert results["loglik"]["Asymmetric tophat"].idxmax() == "deconvolver"


def test_the_command_prints_both_tables_and_draws_the_figure(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(prior_families, "SCENARIOS", {"Normal": prior_families.SCENARIOS["Normal"]})
    prior_families.main(["--sets", "1", "--units", "20", "--output", str(tmp_path)])
    assert "calibrated coverage" in capsys.readouterr().out
    assert (tmp_path / "prior-families.png").stat().st_size > 10_000
