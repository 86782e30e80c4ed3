"""Files of SPSS, SAS, Stata and R: labels and declared missing values mean the same in each."""

import gzip
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mixshrink as ms
from mixshrink.io.formats import packages
from r_bridge.session import call

R_FORMS = [pytest.param(form, marks=pytest.mark.r("haven")) for form in ("rds", "ascii.rda")]
LABELLED = ["sav", "zsav", "dta", *R_FORMS]
SAS = ["5.xpt", "8.xpt", pytest.param("sas7bdat", marks=pytest.mark.r("haven"))]
ARMS = {1: "placebo", 2: "low", 5: "high"}
WRITE_IN_R = """function(table, labels, missing, path) {
    for (name in union(names(labels), names(missing))) {
        codes <- if (length(labels[[name]])) unlist(labels[[name]])
        table[[name]] <- haven::labelled_spss(table[[name]], codes, unlist(missing[[name]]))
    }
    if (endsWith(path, "rds")) saveRDS(table, path) else save(table, file = path, ascii = TRUE)
    0
}"""


def write(table, path, labels=None, missing=None):
    """Formats that cannot declare a code missing have their own kind of missing value."""
    form, labels, missing = path.suffix[1:], labels or {}, missing or {}
    blanked = table.replace({name: dict.fromkeys(codes, np.nan) for name, codes in missing.items()})
    if form in ("sav", "zsav"):
        options = {"variable_value_labels": labels, "missing_ranges": missing}
        pyreadstat.write_sav(table, path, compress=form == "zsav", **options)
    elif form == "dta":
        blanked.to_stata(path, write_index=False, value_labels=labels, version=118)
    elif form == "por":
        pyreadstat.write_por(blanked, path)
    elif form == "xpt":
        pyreadstat.write_xport(blanked, path, file_format_version=int(path.name[-5]))
    elif form == "sas7bdat":
        call("function(x, path) nrow(haven::write_sas(x, path))", x=blanked, path=str(path))
    else:
        named = {n: {v: float(k) for k, v in own.items()} for n, own in labels.items()}
        codes = {name: list(map(float, own)) for name, own in missing.items()}
        call(WRITE_IN_R, table=table, labels=named, missing=codes, path=str(path))
    return path


def trial():
    rng = np.random.default_rng(0)
    id, week = np.divmod(np.arange(72.0), 4)
    score = (20 + rng.normal(size=18).repeat(4) + rng.normal(size=72)).round(2)
    arm, mood = np.array([*ARMS])[id.astype(int) % 3], rng.choice([0, 10, 30], 72)
    return pd.DataFrame({"id": id, "arm": arm, "week": week, "score": score, "mood": mood}) * 1.0


WORDS = st.text("abcé漢 -'\\?", min_size=1, max_size=8).map(str.strip).filter(bool)


@st.composite
def coded_tables(draw):
    labels = draw(st.dictionaries(st.integers(-5, 300), WORDS, min_size=1, max_size=5))
    labels = {code: label for label, code in {v: k for k, v in labels.items()}.items()}
    gone = draw(st.lists(st.sampled_from([-99.0, -98.0, 9999.0]), unique=True, max_size=3))
    size = draw(st.integers(1, 12))

    def column(cells):
        cells = cells | st.sampled_from([*gone, np.nan])
        return np.array(draw(st.lists(cells, min_size=size, max_size=size)), float)

    table = pd.DataFrame({"f": column(st.sampled_from(list(labels)))})
    table["x"] = column(st.integers(-80, 80).map(lambda k: k / 8))
    return table.assign(row=np.arange(size) + 1.0), labels, gone


@pytest.mark.filterwarnings("ignore::mixshrink.MixshrinkWarning")
@pytest.mark.parametrize("form", [*LABELLED, *SAS, "por"])
@settings(max_examples=20)
@given(coded_tables())
def test_labels_and_missing_codes_come_back(tmp_path, form, drawn):
    table, labels, gone = drawn
    missing = dict.fromkeys("fx", gone) if gone else {}
    path = write(table, tmp_path / f"t.{form}", {"f": labels}, missing)
    expected = table.mask(table.isin(gone))
    assert_array_equal(ms.read_table(path, numbers=["f", "x", "row"]), expected)
    found = ms.read_table(path, columns=["f"])["f"]
    if form.endswith(("xpt", "sas7bdat", "por")) or found.isna().all():
        assert_array_equal(found, expected["f"])
    else:
        assert found.isna().tolist() == expected["f"].isna().tolist()
        assert found.dropna().tolist() == expected["f"].dropna().map(labels).tolist()
        assert list(found.cat.categories) == [labels[k] for k in sorted({*expected["f"].dropna()})]


@pytest.mark.parametrize("form", LABELLED)
def test_a_labelled_column_is_a_factor_in_a_formula_and_its_codes_as_a_number(tmp_path, form):
    table = trial()
    labels = {"arm": ARMS, "mood": {0: "bad", 10: "fair", 30: "good"}, "score": {-99: "Refused"}}
    table.loc[[3, 9], "score"] = -99
    path = write(table, tmp_path / f"t.{form}", labels, {"score": [-99]})
    clean = table.assign(name=pd.Categorical(table["arm"].map(ARMS), ARMS.values()))
    for data in (path, ms.read_table(path)):
        with pytest.warns(ms.MixshrinkWarning, match="Dropped 2 rows"):
            fit = ms.lmer("score ~ arm + (1 | id)", data)
        assert list(fit.fixef.index) == ["(Intercept)", "armlow", "armhigh"]
        assert_allclose(fit.fixef, ms.lmer("score ~ name + (1 | id)", clean.drop([3, 9])).fixef)
        assert any("2 values declared missing: -99 (Refused)" in n for n in fit.notes) == (
            form != "dta"
        )
        shrunk = ms.shrink(data, unit="id", value="mood", method="mle")
        assert_allclose(shrunk.estimate, table.groupby("id")["mood"].mean())
        assert "0 = bad, 10 = fair, 30 = good" in shrunk.notes[0]
        for right in ("I(arm == 5)", "log(arm)", "as.numeric(arm)", "factor(arm, c(5, 2, 1))"):
            formula = f"mood - 1 ~ {right} + (1 | id)"
            assert_allclose(ms.lmer(formula, data).predict(data), ms.lmer(formula, table).predict())


def test_spss_ranges_text_codes_and_dates(tmp_path):
    table = pd.DataFrame({"x": [1.0, 97, 99, 4], "sex": ["m", "f", "x", "m"]})
    table["day"] = pd.to_datetime(["2024-03-04", "1850-01-01", None, "2024-03-05"]).date
    pyreadstat.write_sav(
        table.assign(day=table["day"].where(table["day"].notna(), None)),
        path := tmp_path / "t.sav",
        variable_value_labels={"sex": {"m": "male", "f": "female"}},
        missing_ranges={"x": [{"lo": 90, "hi": 99}], "sex": ["x"]},
    )
    found = ms.read_table(path)
    assert_array_equal(found["x"], [1, np.nan, np.nan, 4])
    assert found["sex"].dropna().tolist() == ["male", "female", "male"]
    assert found["day"].dropna().dt.year.tolist() == [2024, 1850, 2024]


def test_doubtful_labels(tmp_path):
    table = trial().assign(mood=lambda t: t["mood"].mask(t.index == 5, 8))
    labels = {"mood": {0: "bad", 8: "Don't know", 10: "fair", 30: "fair"}, "arm": {1: "a", 2: "b"}}
    path = write(table, tmp_path / "t.sav", labels)
    with pytest.warns(ms.MixshrinkWarning, match='8 is labelled .* missing="Don\'t know"'):
        ms.shrink(path, unit="id", value="mood")
    with pytest.warns(ms.MixshrinkWarning, match=r"no label for 5.*factor\(arm\)"):
        assert len(ms.lmer("score ~ arm + (1 | id)", path).fixef) == 2
    for code in ("8", "Don't know"):
        mood = ms.read_table(path, columns=["mood"], missing=code)["mood"]
        assert list(mood.cat.categories) == ["bad", "fair (10)", "fair (30)"]
        assert mood.isna().sum() == 1


def test_sas_months_are_dates(tmp_path):
    table = pd.DataFrame({"month": [23376.0, 0, np.nan], "x": 1.0})
    pyreadstat.write_xport(table, tmp_path / "t.xpt", variable_format={"month": "MONYY7."})
    months = ms.read_table(tmp_path / "t.xpt")["month"].dropna()
    assert months.astype(str).tolist() == ["2024-01-01", "1960-01-01"]


def test_sas_takes_its_labels_from_a_catalogue_beside_it(tmp_path, monkeypatch):
    pyreadstat.write_xport(trial(), path := tmp_path / "t.xpt", variable_format={"arm": "ARMF8."})
    with pytest.warns(ms.MixshrinkWarning, match="format ARMF.*formats.sas7bcat"):
        assert ms.read_table(path)["arm"].max() == 5
    (tmp_path / "formats.sas7bcat").write_bytes(b"")
    with pytest.warns(ms.MixshrinkWarning, match="cannot be read|format ARMF"):
        ms.read_table(path)
    # No library writes catalogues.
    about = SimpleNamespace(value_labels={"ARMF.": ARMS})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: ({}, about))
    assert list(ms.read_table(path)["arm"].cat.categories) == list(ARMS.values())


@pytest.mark.parametrize("form", ["sav", "zsav", "8.xpt"])
@pytest.mark.parametrize("rows", [70, 72])
def test_a_long_file_is_read_in_batches(tmp_path, monkeypatch, form, rows):
    monkeypatch.setattr(packages, "_BATCH_CELLS", 50)
    table = trial().head(rows)
    assert_allclose(ms.read_table(write(table, tmp_path / f"t.{form}")), table)


@pytest.mark.parametrize("form", [*LABELLED, *SAS, "por"])
def test_a_truncated_file_is_refused(tmp_path, read, form):
    whole = write(trial(), tmp_path / f"t.{form}", {"arm": ARMS}).read_bytes()
    whole = gzip.decompress(whole) if form == "rds" else whole
    for length in range(97, len(whole) - 80, len(whole) // 23):
        if not (form == "5.xpt" and length % 80 == 0):  # It may then be a whole, shorter file.
            with pytest.raises(ms.InputError, match=r"damaged|cut short"):
                read(whole[:length], f"cut.{form}")
    if form == "8.xpt":
        with pytest.raises(ms.InputError, match="fewer rows"):
            read(whole[:-160])


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"**COMPRESSED** **COMPRESSED**", "PROC CPORT"),
        (b"\x1c" + bytes(7) + b"ENCRYPTEDSAV", "password"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
        (b"\x89HDF\r\n", "HDF5"),
        (bytes(range(1, 30)) * 9, "not a table in a format"),
    ],
)
def test_what_cannot_be_read_is_named_and_not_called_damaged(read, start, message):
    with pytest.raises(ms.InputError, match=message) as raised:
        read(start, "data")
    assert "damaged" not in str(raised.value)


@pytest.mark.parametrize(
    "likelihood",
    [ms.likelihoods.Normal("y"), ms.likelihoods.Linear("y", "t"), ms.likelihoods.AR1("y")],
)
def test_a_labelled_outcome_is_its_codes_for_each_units_own_model(tmp_path, likelihood):
    y = np.random.default_rng(0).choice([1.0, 2.0, 5.0], 80)
    table = pd.DataFrame({"u": np.arange(80.0) // 10, "t": np.arange(80.0) % 10, "y": y})
    early, late = tmp_path / "early.sav", tmp_path / "late.sav"
    write(table.query("t < 8"), early, {"y": ARMS})
    write(table.query("t >= 8"), late, {"y": ARMS})
    roles = {"unit": "u", "time": "t", "likelihood": likelihood}
    expected = ms.fit_arms(table, **roles).atoms
    for data in (early, ms.read_table(early)):
        fit = ms.fit_arms(data, **roles)
        assert any("1 = placebo, 2 = low, 5 = high" in note for note in fit.notes)
        assert_allclose(fit.update(late).atoms, expected)
