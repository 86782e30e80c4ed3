import json

import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from tests.saved.samples import FOLDER, answers, makers

FILES = {*FOLDER.parent.glob("version_*/*.fit"), *(FOLDER / f"{name}.fit" for name in makers())}


@pytest.mark.parametrize("path", sorted(FILES), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_file_opens_and_gives_its_answers(path):
    fit = ms.load(path)
    found = answers(fit)
    for column, expected in json.loads(path.with_suffix(".json").read_text()).items():
        assert_allclose(found[column], expected, rtol=1e-6, atol=1e-9, err_msg=column)
    assert fit.summary()
