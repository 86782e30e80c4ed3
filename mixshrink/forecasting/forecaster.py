"""The protocol of a fit that forecasts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from mixshrink.errors import InputError
from mixshrink.forecasting.backtest import Backtest
from mixshrink.results.result import Result

if TYPE_CHECKING:
    from mixshrink.io.source import TableFile


class Forecaster(Result):
    """A result that forecasts rows of a panel, and can be scored on the past.

    A subclass gives its forecasts as a `predictive.Mixture`. `Mixture.columns` then answers
    `predict`, and `Mixture.scores` with `rolling.rolling_origin` answers `backtest`.
    """

    file_options: ClassVar[tuple[str, ...]] = ("level", "quantiles", "threshold")

    def predict(
        self,
        new_data: Any = None,
        *,
        level: float | None = None,
        quantiles: float | Sequence[float] = (),
        threshold: float | Sequence[float] = (),
    ) -> pd.DataFrame:
        """A row for each new row, with its predictive mean `estimate` and its `sd`."""
        raise NotImplementedError

    def sample(
        self, new_data: Any = None, *, draws: int = 1000, seed: int | None = None
    ) -> pd.DataFrame:
        """Draws of new rows' outcomes: a row for each draw, and a column for each new row."""
        raise NotImplementedError

    def backtest(self) -> Backtest:
        """Forecasts from the past alone, scored on what came next."""
        raise NotImplementedError

    def predict_file(self, table: "TableFile", **options: Any) -> pd.DataFrame:
        return self.predict_with_interval(self._read(table), **options).reset_index(drop=True)

    def predict_with_interval(
        self, new_data: Any, level: float | None = None, **options: Any
    ) -> pd.DataFrame:
        """As the commands ask: with a 95% interval where there is one, unless `level` is given."""
        table = self.predict(new_data, level=0.95 if level is None else level, **options)
        if level is not None and "lower" not in table:
            raise InputError("level= does not apply: this forecast has no interval.")
        return table

    def _read(self, table: "TableFile") -> Any:
        """A file's rows, as `predict` takes them."""
        return table.read(rest=True)
