import pytest

from tests.cli.running import run

TABLE = "u,y\na,1\na,2\nb,4\nb,6\nc,7\nc,9\n"


@pytest.mark.parametrize(
    "names",
    [
        ("~/b.csv", "~/b.csv"),
        ("~/b.csv", "b.csv"),
        ("hard.csv", "b.csv"),
        ("b.csv", "soft.csv"),
        ("-", "b.csv"),
    ],
)
def test_the_input_is_not_overwritten_under_any_name(tmp_path, monkeypatch, names):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "b.csv").write_text(TABLE)
    (tmp_path / "hard.csv").hardlink_to(path)
    (tmp_path / "soft.csv").symlink_to(path)
    with path.open() as redirected:
        monkeypatch.setattr("sys.stdin", redirected)
        result = run("fit", names[0], "--unit", "u", "--value", "y", "-o", names[1])
    assert (result.code, path.read_text()) == (2, TABLE)
    assert "is the file being read" in result.err
