"""What every result offers."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar

from mixshrink.errors import InputError
from mixshrink.results.summary import Summary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mixshrink.io.source import TableFile
    from mixshrink.results.page import Section


class Result:
    """A result has `summary`, `notes`, `converged`, `plot`, `report` and `save`.

    A subclass gives the first two and `plot`. A fit also has `predict(new_data, level=,
    quantiles=)`, with the columns `estimate`, `sd`, `lower`, `upper` and such as `q0.9`, and
    `sample(draws=, seed=)`, with a row for each draw.
    """

    file_options: ClassVar[tuple[str, ...]] = ()
    """The options that `predict_file` takes."""

    if TYPE_CHECKING:

        @property
        def notes(self) -> tuple[str, ...]: ...
        @property
        def converged(self) -> bool: ...

    else:
        converged = True

    def summary(self) -> Summary:
        """The result as text."""
        raise NotImplementedError

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The result's main picture."""
        raise NotImplementedError

    def report(self, path: str | os.PathLike[str] = "report.html") -> None:
        """Write one self-contained HTML page on the result."""
        from mixshrink.results.page import check_name, write_page

        check_name(path)
        write_page(path, *self._page())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with the data that it needs, to a file that `load` opens."""
        from mixshrink.storage import save

        save(self, path)

    def predict_file(self, table: "TableFile", **options: Any) -> "pd.DataFrame":
        """The table that `mixshrink predict` writes for a file of new rows."""
        raise NotImplementedError

    def _page(self) -> tuple[str, list["Section"]]:
        """The title and the sections of the report."""
        from mixshrink.results.page import Section

        sections = [Section("Summary", [], text=self.summary())]
        # Some results have nothing to draw.
        with suppress(InputError):
            sections.append(Section("Figure", [], figure=self.plot()))
        return self._title, sections

    @property
    def _title(self) -> str:
        return repr(self).strip("<>")

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
