import json

import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from tests.saved.samples import FOLDER, answers, makers


@pytest.mark.parametrize("name", sorted({*makers(), *(path.stem for path in FOLDER.glob("*.fit"))}))
def test_a_released_file_opens_and_gives_its_answers(name):
    fit = ms.load(FOLDER / f"{name}.fit")
    found = answers(fit)
    for column, expected in json.loads((FOLDER / f"{name}.json").read_text()).items():
        assert_allclose(found[column], expected, rtol=1e-6, atol=1e-9, err_msg=column)
    assert fit.summary()
