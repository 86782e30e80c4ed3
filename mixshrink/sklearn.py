"""A scikit-learn target encoder that shrinks. It needs the `sklearn` extra."""

from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.core.estimator import Estimator
from mixshrink.core.method import fit_method
from mixshrink.core.units import Measurements, Proportions, Rates, Units
from mixshrink.data.columns import check_count, numbers, refuse
from mixshrink.errors import InputError, check_choice, require, warn
from mixshrink.methods import resolve
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import Runtime

require("sklearn", "sklearn")

from sklearn import get_config  # noqa: E402
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin  # noqa: E402
from sklearn.model_selection import KFold, check_cv  # noqa: E402
from sklearn.utils import metadata_routing  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["ShrinkageEncoder"]

_KINDS = {"continuous": "measurements", "binary": "proportions", "count": "rates"}
_MOST_INTEGER_CLASSES = 20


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
        `"continuous"`, `"binary"`, `"multiclass"` or `"count"`. A binary code is the chance of the
        later value in sort order. A multiclass target gives each column a code for each class.
        `"auto"` is binary for two values, and multiclass for more labels or, with a warning, for
        up to 20 integers that repeat. Otherwise it is continuous.
    cv
        The number of folds, or a scikit-learn splitter that tests every row once. With metadata
        routing on, a pipeline passes it `groups`.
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

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None, **params: Any) -> Floats:
        """Fit, and code each row from the folds that it is not in."""
        codes, target = self._learn(X, y)
        if isinstance(self.cv, int | np.integer):
            folds = min(check_count("cv", int(self.cv), 2), len(target))
            splitter = KFold(folds, shuffle=True, random_state=self.random_state or 0)
        else:
            splitter = check_cv(self.cv)
        params |= {} if groups is None else {"groups": groups}
        if get_config()["enable_metadata_routing"]:
            params = metadata_routing.process_routing(
                self, "fit_transform", **params
            ).splitter.split
        out = np.full((len(target), len(self.encodings_)), np.nan)
        pairs = list(product(range(len(codes)), self._outcomes(target)))
        for train, test in splitter.split(out, target, **params):
            for k, (j, outcome) in enumerate(pairs):
                levels = self._levels(codes[j][train], outcome[train], len(self.categories_[j]))
                out[test, k] = levels[codes[j][test]]
        if np.isnan(out).any():
            raise InputError("cv must test every row, so that each gets a code from other rows.")
        return out

    def transform(self, X: Any) -> Floats:
        """Code new rows."""
        check_is_fitted(self)
        columns = zip(self._columns(X, reset=False), self.categories_, strict=True)
        codes = [known.get_indexer(column) for column, known in columns]
        each = len(self.encodings_) // len(codes)
        return np.column_stack([x[codes[k // each]] for k, x in enumerate(self.encodings_)])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The columns' names, or for a multiclass target one such as `shop_b` for each class."""
        names = super().get_feature_names_out(input_features)
        if self.target_type_ != "multiclass":
            return names
        return np.array(
            [f"{name}_{label}" for name, label in product(names, self.classes_)], object
        )

    def get_metadata_routing(self) -> Any:
        """`fit_transform` passes on what the splitter asks for, such as `groups`."""
        mapping = metadata_routing.MethodMapping().add(caller="fit_transform", callee="split")
        router = metadata_routing.MetadataRouter(owner=type(self).__name__)
        return router.add(splitter=self.cv, method_mapping=mapping)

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
        pairs = product(encoded, self._outcomes(target))
        self.encodings_ = [self._levels(codes, y, len(known)) for (codes, known), y in pairs]
        return [codes for codes, _ in encoded], target

    def _outcomes(self, target: Floats) -> list[Floats]:
        """What gets a code: the target, or whether it is each class."""
        if self.target_type_ != "multiclass":
            return [target]
        return [(target == k).astype(float) for k in range(len(self.classes_))]

    def _target(self, y: Any, rows: int) -> Floats:
        check_choice("target_type", self.target_type, ["auto", "multiclass", *_KINDS])
        if y is None:
            raise InputError("ShrinkageEncoder requires y to be passed, but the target y is None.")
        target = pd.Series(np.ravel(np.asarray(y)), name="y")
        if len(target) != rows:
            raise InputError(
                f"y needs one value for each of {rows:,} rows, but has {len(target):,}."
            )
        refuse(target, target.isna().to_numpy(), "cannot be missing", "Drop those rows.")
        self.target_type_ = _type_of(target) if self.target_type == "auto" else self.target_type
        self.classes_: Any = None
        if self.target_type_ in ("binary", "multiclass"):
            codes, classes = pd.factorize(target, sort=True)
            if self.target_type_ == "binary" and len(classes) != 2:
                raise InputError(f"A binary target needs two values, but y has {len(classes)}.")
            self.classes_ = classes.to_numpy()
            return codes.astype(float)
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
        kind = "binary" if self.target_type_ == "multiclass" else self.target_type_
        units = rows[kind].merged(codes, pd.RangeIndex(categories + 1))
        method = resolve(self.method, _KINDS[kind])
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


def _type_of(target: pd.Series) -> str:
    classes = target.nunique()
    if classes <= 2:
        return "binary" if classes == 2 else "continuous"
    if pd.to_numeric(target, errors="coerce").isna().all():
        return "multiclass"
    are_few = classes <= min(_MOST_INTEGER_CLASSES, len(target) / 2)
    if are_few and pd.api.types.infer_dtype(target) == "integer":
        warn(
            f"y has {classes} distinct integers, so each is encoded as a class. Give target_type="
            '"continuous" or "count" if they are amounts, or "multiclass" to confirm.'
        )
        return "multiclass"
    return "continuous"
