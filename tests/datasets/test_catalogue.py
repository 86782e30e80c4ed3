import pooch
import pytest

import mixshrink as ms

ROWS = {
    "baseball_1970": 18,
    "baseball_2005": 929,
    "woba_2022": 688,
    "rainfall": 4043,
    "temperature": 36_826,
    "lecture_ratings": 73_421,
    "cbpp": 56,
    "gtex": 1000,
    "sleepstudy": 180,
    "toenail": 1908,
    "grouseticks": 403,
}


@pytest.mark.parametrize("name", ROWS)
def test_each_data_set_has_its_published_size(dataset, name):
    assert len(dataset(name)) == ROWS[name]


def test_namesakes_stay_apart(dataset):
    assert dataset("baseball_2005")["player"].is_unique


def test_a_changed_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "wOBA.rda").write_bytes(b"not the data")
    monkeypatch.setenv("MIXSHRINK_DATA", str(tmp_path))
    with pytest.raises(ms.MixshrinkError, match="SHA-256"):
        ms.datasets.load("woba_2022")


def test_a_failed_download_names_the_address_and_the_way_out(tmp_path, monkeypatch):
    def offline(*_):
        raise ConnectionError

    monkeypatch.setenv("MIXSHRINK_DATA", str(tmp_path))
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path)
    monkeypatch.setattr(pooch, "retrieve", offline)
    with pytest.raises(
        ms.MixshrinkError, match=r"stephenslab/ebnm/825e\w+/data/wOBA.rda.*MIXSHRINK_DATA"
    ):
        ms.datasets.load("woba_2022")
