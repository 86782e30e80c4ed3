"""The call with no options on real tables, with rows held out, beside `mixed` and raw means.

Most tables come from R packages, so this needs the bridge to R and lme4, glmmTMB, mlmRev, nlme,
MASS, plm, ordinal and ggplot2. A table whose package is missing is left out.
"""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mixshrink as ms
from r_bridge import session

LEVEL = 0.9
_SIZES = {"count": "exposure", "successes": "trials"}
_READ = """function(package, name, unit, y, size) {
    table <- as.data.frame(get(data(list = name, package = package, envir = environment())))
    column <- function(text) eval(parse(text = text), table)
    na.omit(data.frame(unit = as.character(column(unit)), y = as.numeric(column(y)),
                       size = as.numeric(column(size))))
}"""


class Table(NamedTuple):
    """`role` is the argument of `shrink` that takes `y`. Columns are R expressions."""

    package: str
    name: str
    unit: str
    y: str
    role: str = "value"
    size: str = "1"

    def __str__(self) -> str:
        return f"{self.name} ({self.package}): {self.role}={self.y} by {self.unit}"

    def read(self) -> pd.DataFrame:
        if self.package == "mixshrink":
            table = ms.datasets.load(self.name)
            return pd.DataFrame({"unit": table[self.unit], "y": table[self.y], "size": 1.0})
        columns = {name: value for name, value in self._asdict().items() if name != "role"}
        return session.call(_READ, **columns).reset_index(drop=True)


TABLES = (
    Table("lme4", "grouseticks", "BROOD", "TICKS"),
    Table("glmmTMB", "Salamanders", "site", "count"),
    Table("mixshrink", "rainfall", "station", "observations"),
    Table("glmmTMB", "Owls", "Nest", "SiblingNegotiation"),
    Table("MASS", "epil", "subject", "y"),
    Table("lme4", "InstEval", "d", "y"),
    Table("ordinal", "wine", "judge", "rating"),
    Table("lme4", "sleepstudy", "Subject", "Reaction"),
    Table("nlme", "MathAchieve", "School", "MathAch"),
    Table("ggplot2", "txhousing", "city", "sales"),
    Table("plm", "RiceFarms", "id", "goutput"),
    Table("lme4", "grouseticks", "BROOD", "TICKS", "count"),
    Table("glmmTMB", "Salamanders", "site", "count", "count"),
    Table("glmmTMB", "Owls", "Nest", "SiblingNegotiation", "count", "BroodSize"),
    Table("lme4", "cbpp", "herd", "incidence", "successes", "size"),
    # These played no part in the design of the methods.
    Table("ggplot2", "diamonds", "color:clarity", "price"),
    Table("plm", "LaborSupply", "id", "exp(lnhr)"),
    Table("plm", "Crime", "county", "crmrte"),
    Table("mlmRev", "ScotsSec", "primary", "attain"),
    Table("MASS", "quine", "Eth:Age:Sex", "Days", "count"),
)


def held_out(units: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """A random third of each unit's rows, and none of a unit with one."""
    place = units.iloc[rng.permutation(len(units))].groupby(units).cumcount().sort_index()
    return place.to_numpy() % 3 == 1


def score(table: Table, rows: pd.DataFrame, methods: Sequence[Any], seed: int) -> dict[Any, float]:
    """Each method's squared error on one split, and the default's prediction coverage."""
    held = held_out(rows["unit"], np.random.default_rng(seed))
    train, test = rows[~held], rows[held]
    roles: dict[str, Any] = {table.role: "y"}
    roles |= {_SIZES[table.role]: "size"} if table.role in _SIZES else {}
    fits = {method: ms.shrink(train, unit="unit", **roles, method=method) for method in methods}
    seen = (test["y"] / test["size"]).to_numpy()
    scores = {
        method: float(test["size"] @ (fit.estimate[test["unit"]].to_numpy() - seen) ** 2)
        for method, fit in fits.items()
    }
    inside = np.zeros(len(test), dtype=bool)
    for size in test["size"].unique():
        ends = fits[None].interval(LEVEL, "prediction", size).loc[test["unit"]].to_numpy().T
        inside |= (test["size"] == size).to_numpy() & (ends[0] <= seen) & (seen <= ends[1])
    return scores | {"coverage": float(inside.mean())}


def study(table: Table, splits: int, with_auto: bool = True) -> dict[str, float]:
    rows, methods = table.read(), [None, "mixed", "mle", *["auto"] * with_auto]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MixshrinkWarning)
        scores = [score(table, rows, methods, seed) for seed in range(splits)]
    mean = {key: float(np.mean([one[key] for one in scores])) for key in scores[0]}
    return {
        "units": rows["unit"].nunique(),
        "default": mean[None] / mean["mixed"],
        "raw": mean["mle"] / mean["mixed"],
        "auto": mean.get("auto", np.nan) / mean[None],
        "coverage": mean["coverage"],
    }


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m case_studies.real_tables", description=__doc__)
    parser.add_argument("--splits", type=int, default=8, help="for each table (default: 8)")
    splits = parser.parse_args(argv).splits
    print("| Table | Units | Default ÷ mixed | Raw ÷ mixed | auto ÷ default | Rows covered |")
    print("| --- | --: | --: | --: | --: | --: |")
    for table in TABLES:
        if table.package == "mixshrink" or not session.why_unavailable(table.package):
            cells = "{units:,} | {default:.3f} | {raw:.3f} | {auto:.3f} | {coverage:.1%}"
            print(f"| {table} | {cells.format(**study(table, splits))} |", flush=True)


if __name__ == "__main__":
    main()
