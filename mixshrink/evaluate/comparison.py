"""The result of `compare`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from mixshrink.results.result import Result
from mixshrink.results.summary import Summary, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """How well each method predicts held-out data.

    Attributes
    ----------
    units_differ
        Whether estimating units separately beats one overall mean: by over two standard errors,
        or by less where a direct test also finds that they differ.
    verdict
        That finding in plain words.
    notes
        How the data was held out, what was dropped, and which methods could not run.
    """

    _table: pd.DataFrame
    units_differ: bool
    verdict: str
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each method, best first: its `score` (a mean squared error), the `difference`
        from the best score, and the standard error `se` of that difference.
        """
        return self._table.copy()

    @property
    def best(self) -> str:
        """The name of the method with the lowest score."""
        return str(self._table.index[0])

    def summary(self) -> Summary:
        """The verdict, the scores and the notes, as text."""
        close = self._table.index[1:][(self._table["difference"] <= 2 * self._table["se"])[1:]]
        ties = f" Within two standard errors of it: {', '.join(close)}." if len(close) else ""
        parts = [
            wrapped(self.verdict),
            wrapped(f"The lowest held-out error is that of {self.best}.{ties}"),
            self._table.to_string(float_format="{:.4g}".format),
            "\n".join(wrapped(note) for note in self.notes),
        ]
        return Summary("\n\n".join(parts))

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Each method's distance from the best score, with two standard errors either side."""
        from mixshrink.plots.comparison import comparison_plot

        return comparison_plot(self._table, ax)

    def __repr__(self) -> str:
        return f"<Comparison of {len(self._table)} methods: {self.best} is best>"
