"""A scikit-learn target encoder that shrinks. It needs the `sklearn` extra."""

from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.core.estimator import Estimator
from mixshrink.core.method import fit_method
from mixshrink.core.units import Measurements, Proportions, Rates, Units
from mixshrink.data.columns import check_count, numbers, refuse
from mixshrink.errors import InputError, check_choice, require
from mixshrink.methods import resolve
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import Runtime

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin  # noqa: E402
from sklearn.model_selection import KFold, check_cv  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["ShrinkageEncoder"]

_KINDS = {"continuous": "measurements", "binary": "proportions", "count": "rates"}


class ShrinkageEncoder(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Replace each category by its shrunk mean of the target.

    `fit_transform` cross-fits: a row's code comes from the other folds, so it never holds that
    row's own target. `transform` uses all the training data. A missing value is a category, and a
    category that was not seen gets the prior mean.

    Parameters
    ----------
    method
        As for `shrink`. Where a column has too few categories for the default method, the overall
        mean counts as one more row of each. Where no category has two rows, all get that mean.
    target_type
        `"continuous"`, `"binary"` or `"count"`. `"auto"` is binary for a target with two values,
        and continuous otherwise. A binary code is the chance of the later value in sort order.
    cv
        The number of folds, or a scikit-learn splitter that tests every row once.
    random_state
        The seed of the folds and of the method.

    Examples
    --------
    >>> from mixshrink.sklearn import ShrinkageEncoder
    >>> shops = [["a"], ["a"], ["b"], ["b"], ["c"], ["c"]]
    >>> encoder = ShrinkageEncoder().fit(shops, [1, 2, 4, 5, 7, 8])
    >>> encoder.transform([["b"], ["new"]]).round(6).tolist()
    [[4.5], [4.5]]
    """

    def __init__(
        self,
        method: str | Estimator | None = None,
        *,
        target_type: str = "auto",
        cv: Any = 5,
        random_state: int | None = None,
    ) -> None:
        self.method = method
        self.target_type = target_type
        self.cv = cv
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Learn each category's code from all the rows."""
        self._learn(X, y)
        return self

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Floats:
        """Fit, and code each row from the folds that it is not in."""
        codes, target = self._learn(X, y)
        if isinstance(self.cv, int | np.integer):
            folds = min(check_count("cv", int(self.cv), 2), len(target))
            splitter = KFold(folds, shuffle=True, random_state=self.random_state or 0)
        else:
            splitter = check_cv(self.cv)
        out = np.full((len(target), len(codes)), np.nan)
        for train, test in splitter.split(out, target, groups):
            for j, column in enumerate(codes):
                levels = self._levels(column[train], target[train], len(self.categories_[j]))
                out[test, j] = levels[column[test]]
        if np.isnan(out).any():
            raise InputError("cv must test every row, so that each gets a code from other rows.")
        return out

    def transform(self, X: Any) -> Floats:
        """Code new rows."""
        check_is_fitted(self)
        columns = zip(self._columns(X, reset=False), self.categories_, self.encodings_, strict=True)
        return np.column_stack([levels[known.get_indexer(c)] for c, known, levels in columns])

    def _columns(self, X: Any, reset: bool) -> list[pd.Index]:
        if getattr(getattr(X, "dtype", None), "kind", "") == "c":
            raise InputError("Complex data not supported: X must hold categories.")
        # As objects, so that large integer codes beside floats are not rounded into each other.
        table = X.astype(object) if isinstance(X, pd.DataFrame) else X
        table = validate_data(self, table, reset=reset, dtype=object, ensure_all_finite=False)
        return [pd.Index(np.where(pd.isna(c), np.nan, c), dtype=object) for c in table.T]

    def _learn(self, X: Any, y: Any) -> tuple[list[Ints], Floats]:
        columns = self._columns(X, reset=True)
        target = self._target(y, len(columns[0]))
        encoded = [pd.factorize(column, use_na_sentinel=False) for column in columns]
        self.categories_ = [known for _, known in encoded]
        # The last entry of each is for a category that was not seen.
        self.encodings_ = [self._levels(codes, target, len(known)) for codes, known in encoded]
        return [codes for codes, _ in encoded], target

    def _target(self, y: Any, rows: int) -> Floats:
        check_choice("target_type", self.target_type, ["auto", *_KINDS])
        if y is None:
            raise InputError("ShrinkageEncoder requires y to be passed, but the target y is None.")
        target = pd.Series(np.ravel(np.asarray(y)), name="y")
        if len(target) != rows:
            raise InputError(
                f"y needs one value for each of {rows:,} rows, but has {len(target):,}."
            )
        refuse(target, target.isna().to_numpy(), "cannot be missing", "Drop those rows.")
        classes = target.nunique()
        automatic = "binary" if classes == 2 else "continuous"
        self.target_type_ = automatic if self.target_type == "auto" else self.target_type
        if self.target_type_ == "binary":
            if classes != 2:
                raise InputError(f"A binary target needs two values, but y has {classes}.")
            return pd.factorize(target, sort=True)[0].astype(float)
        values = numbers(target)
        refuse(target, np.isinf(values), "must be finite", "Drop those rows.")
        if self.target_type_ == "count":
            bad = (values < 0) | (values % 1 != 0)
            refuse(target, bad, "must hold counts", "Use target_type='continuous'.")
        return values

    def _levels(self, codes: Ints, target: Floats, categories: int) -> Floats:
        """The shrunk mean of each category, and then of one more that has no rows."""
        labels, ones = pd.RangeIndex(len(codes)), np.ones(len(codes))
        rows: dict[str, Units] = {
            "continuous": Measurements(labels, ones, target, 0 * ones),
            "binary": Proportions(labels, target, ones),
            "count": Rates(labels, target, ones),
        }
        units = rows[self.target_type_].merged(codes, pd.RangeIndex(categories + 1))
        method = resolve(self.method, _KINDS[self.target_type_])
        if units.n.max() == 1:
            return np.full(len(units), target.mean())
        try:
            with Runtime(self.random_state or 0).active():
                levels = fit_method(method, units).posterior.mean
        except InputError:
            if self.method is not None:
                raise
            return (np.bincount(codes, target, len(units)) + target.mean()) / (units.n + 1)
        return np.where(np.isnan(levels), target.mean(), levels)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags
