"""Where each data set comes from, and how it is found and checked."""

import hashlib
import os
import warnings
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from mixshrink.datasets import baseball, lme4, weather
from mixshrink.errors import MixshrinkError, check_choice


class _Source(NamedTuple):
    """`files` has each file's SHA-256. `tidy` takes their tables in that order."""

    repository: str
    files: dict[str, str]
    tidy: Callable[..., pd.DataFrame]


_ENSEMBLE_BMA = "cran/ensembleBMA/2bbb7ed69a64dd97b55a40d832b19fbc77e89b10"
_LME4 = "lme4/lme4/32b5bfdc7cc53ef87b241be501e30ccada7ce817"
_SOURCES = {
    "baseball_2005": _Source(
        "cran/rvalues/0e3b9f2528976cb0b9acae80798a5b38f57fb82d",
        {"batavgs.rda": "6e8c6182e47288774836e8477ee22a63e170e739831ccfb4fe093068c74433af"},
        baseball.season_2005,
    ),
    "woba_2022": _Source(
        "stephenslab/ebnm/825edf1e308af9f3e594a5482300b9fb99793129",
        {"wOBA.rda": "4fc66afb9a2445a993cc225ef0358fd3f130122f2b4b06ae83a75106969a298d"},
        baseball.woba,
    ),
    "batting_seasons": _Source(
        "cran/Lahman/d30d338f772fd3461b193b69c260f8d64cc0ed8a",
        {
            "Batting.RData": "e01f7f0c77a9a38c62cca3585fce9819c9ad9fa643a6a29f70087de02183dfdc",
            "People.RData": "08d5dd34531c3e7aff1490e768f76d936502b3a8a2b996866ec86321e76c1377",
            "Pitching.RData": "6435d6372f5f5345d18abbb0670a588b878a5bf03b7dbb05fb4dc4e38851d107",
        },
        baseball.seasons,
    ),
    "rainfall": _Source(
        _ENSEMBLE_BMA,
        {"prcpDJdata.rda": "2f65be32459c39428bb24b8da6f13228fcc4e681cc84a22fe0e4bb8ebe489536"},
        weather.rainfall,
    ),
    "rainfall_published_fit": _Source(
        _ENSEMBLE_BMA,
        {"prcpFit.rda": "115fde4e98795f9818c51e11e48a82182e281b528b4a628585fcd5c44c3c5f2f"},
        weather.published_fit,
    ),
    "temperature": _Source(
        _ENSEMBLE_BMA,
        {"srft.rda": "8311c98298620767a02d0911d77d4ee74b298567ed8b2117fbefe243d0c67548"},
        weather.temperature,
    ),
    "gtex": _Source(
        "cran/flashier/d92514e816005023caf59d4029b8c5d3d248da20",
        {"gtex.rda": "58915ccd4043ed1753ab728d3b4dd2a09088dfb55be470b742abd304a803de01"},
        lambda matrix: matrix.to_pandas().rename_axis(index="pair", columns="tissue"),
    ),
    "sleepstudy": _Source(
        _LME4,
        {"sleepstudy.rda": "65acebb1584c681b0181906744864de8388c7e6ef6052733db7991e18e82a621"},
        lme4.table,
    ),
    "lecture_ratings": _Source(
        _LME4,
        {"InstEval.rda": "ad7231a53aedc7e4a6dcc5deaec078c8e1845bb8bb3871726030d953797a0f6c"},
        lme4.table,
    ),
    "cbpp": _Source(
        _LME4,
        {"cbpp.rda": "c61f75fe66678c55898f0a2313a0636156e5b1a4b2194e154dc9b7601fc80870"},
        lme4.table,
    ),
    "toenail": _Source(
        _LME4,
        {"toenail.rda": "3eccf6942c7b209abc5bf8b86fa5c8993507d8657d963798b0bce68297418dc5"},
        lme4.table,
    ),
    "grouseticks": _Source(
        _LME4,
        {"grouseticks.rda": "caedfcf7742c3f6de8cf91060de609a044f0cfc7a03876d9ccd968292dbe76bb"},
        lme4.table,
    ),
}
NAMES = ("baseball_1970", *_SOURCES)


def load(name: str) -> pd.DataFrame:
    """A public data set as a table.

    `baseball_1970` ships with the package. For the others the file is looked for in the folder
    that `MIXSHRINK_DATA` names, then in your cache, and is otherwise downloaded to the cache. Its
    SHA-256 is checked every time.

    Examples
    --------
    >>> import mixshrink as ms
    >>> list(ms.datasets.load("baseball_1970").columns)
    ['player', 'hits', 'at_bats', 'later_hits', 'later_at_bats']
    """
    check_choice("data set", name, NAMES)
    if name not in _SOURCES:
        with files(__package__).joinpath(f"{name}.csv").open(encoding="utf-8") as stream:
            return pd.read_csv(stream)
    source = _SOURCES[name]
    return source.tidy(*(_read(source, file) for file in source.files))


def _read(source: _Source, file: str) -> Any:
    path = _on_disk(file) or _download(source, file)
    if hashlib.sha256(path.read_bytes()).hexdigest() != source.files[file]:
        raise MixshrinkError(
            f"{path} is not the published file: its SHA-256 checksum differs. "
            "Delete it, and it will be downloaded again."
        )
    import rdata

    with warnings.catch_warnings():
        # rdata remarks on R classes that it leaves as plain lists, which is what is wanted here.
        warnings.filterwarnings("ignore", category=UserWarning, module="rdata")
        return rdata.read_rda(path)[path.stem]


def is_local(name: str) -> bool:
    """Whether `load(name)` can do without the network."""
    check_choice("data set", name, NAMES)
    return name not in _SOURCES or all(map(_on_disk, _SOURCES[name].files))


def _cache() -> Path:
    import pooch

    return Path(pooch.os_cache("mixshrink"))


def _on_disk(file: str) -> Path | None:
    folder = os.environ.get("MIXSHRINK_DATA")
    if folder and (path := Path(folder).expanduser() / file).is_file():
        return path
    return path if (path := _cache() / file).is_file() else None


def _download(source: _Source, file: str) -> Path:
    import pooch

    url = f"https://raw.githubusercontent.com/{source.repository}/data/{file}"
    try:
        return Path(pooch.retrieve(url, f"sha256:{source.files[file]}", file, _cache()))
    except (OSError, ValueError) as error:
        raise MixshrinkError(
            f"Could not download {url} ({type(error).__name__}). Fetch it another way, and set "
            "MIXSHRINK_DATA to the folder that holds it."
        ) from error
