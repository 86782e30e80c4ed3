from case_studies import woba


def test_the_study_reproduces_the_paper(dataset, tmp_path, capsys):
    dataset("woba_2022")
    assert woba.main(["--output", str(tmp_path)]) == 0
    assert "Aaron Judge" in capsys.readouterr().out
    assert len(list(tmp_path.glob("woba-figure-*.png"))) == 3
