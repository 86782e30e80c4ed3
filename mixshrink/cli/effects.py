"""The flags of `mixshrink lmer` that ask for tests, means and comparisons."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from mixshrink.cli.groups import Options
from mixshrink.cli.options import flag
from mixshrink.errors import InputError, check_choice, unknown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from mixshrink.mixed import MixedFit
    from mixshrink.mixed.formulas import Formulas
    from mixshrink.mixed.reporting.focus import Focus

_PANEL = "Tests and means"


@dataclass(frozen=True)
class Effects(Options):
    """With none of them, the means are those of the model's widest interaction."""

    means: Annotated[
        list[str] | None, flag("The factor whose means are compared. Repeatable.", "COL", _PANEL)
    ] = None
    by: Annotated[
        list[str] | None, flag("Compare within each level of this. Repeatable.", "COL", _PANEL)
    ] = None
    at: Annotated[
        list[str] | None, flag("A predictor's values. Repeatable.", "COL=A,B", _PANEL)
    ] = None
    slope: Annotated[
        str | None, flag("Take slopes in this number, in place of means.", "COL", _PANEL)
    ] = None
    reference: Annotated[
        list[str] | None,
        flag("The level that the others are compared with. Repeatable.", "COL=LEVEL", _PANEL),
    ] = None
    baseline: Annotated[
        str | None, flag("Compare the changes from this level of --by.", "LEVEL", _PANEL)
    ] = None
    adjust: Annotated[str, flag("tukey, dunnett, holm, bonferroni or none.", "NAME", _PANEL)] = (
        "tukey"
    )
    scale: Annotated[
        str | None, flag("response, link, or for comparisons ratio.", "NAME", _PANEL)
    ] = None
    type: Annotated[int, flag("The type of the terms' tests.", "1|2|3", _PANEL)] = 3
    method: Annotated[str, flag("satterthwaite, kenward_roger or wald.", "NAME", _PANEL)] = (
        "satterthwaite"
    )

    def __post_init__(self) -> None:
        """Refuse a wrong name before the fit, and not after it."""
        from mixshrink.mixed.hypotheses.multiplicity import ADJUSTMENTS
        from mixshrink.mixed.hypotheses.sampling import METHODS

        check_choice("adjustment", self.adjust, ADJUSTMENTS)
        check_choice("method", self.test, METHODS)
        check_choice("scale", self.scale or "link", ("response", "link", "ratio"))
        check_choice("type", self.type, (1, 2, 3))
        for text in self.at or ():
            if "=" not in text:
                raise InputError(
                    f"--at takes a column and its values, as in week=4,8. Got {text!r}."
                )

    @property
    def test(self) -> Any:
        return self.method.lower().replace("-", "_")

    @property
    def asks_for_means(self) -> bool:
        return bool(self.means or self.by or self.at or self.slope)

    @property
    def table(self) -> str | None:
        """The table that these flags imply."""
        return "comparisons" if self.baseline else "means" if self.asks_for_means else None

    def with_references(
        self, data: "pd.DataFrame", formulas: "Formulas"
    ) -> "tuple[pd.DataFrame, dict[str, Any]]":
        """The table with each reference as its factor's first level, and those levels."""
        from mixshrink.formula import columns_of

        data, controls = data.copy(deep=False), {}
        for text in self.reference or ():
            predictors = [name for name in columns_of(formulas.main.fixed) if name in data]
            name, level = _reference(text, data[predictors])
            _check_order_is_free(data[name], formulas)
            data[name], controls[name] = _starting_with(data[name], level), level
        return data, controls

    def means_of(self, fit: "MixedFit", controls: dict[str, Any], level: float) -> "pd.DataFrame":
        scale: Any = "response" if self.scale in (None, "ratio") else self.scale
        names, by, at, *_ = self._focus(fit, controls).margin(scale, self.slope)
        if self.slope:
            crossed = [*(names or ()), *(by or ())]
            return fit.slopes(self.slope, crossed, at, scale=scale, level=level, method=self.test)
        return fit.marginal_means(names, by, at, scale=scale, level=level, method=self.test)

    def comparisons_of(
        self, fit: "MixedFit", controls: dict[str, Any], level: float
    ) -> "pd.DataFrame":
        from mixshrink.mixed.reporting.focus import comparison_scale

        focus = self._focus(fit, controls)
        scale = self.scale or ("response" if self.slope else comparison_scale(fit.inference))
        names, by, at, *_ = focus.margin(scale, self.slope)
        options: Any = {"adjust": self.adjust, "scale": scale, "slope": self.slope}
        options["baseline"] = self.baseline
        return fit.pairwise(
            names, by, at=at, control=focus.control, level=level, method=self.test, **options
        )

    def figure(self, fit: "MixedFit", controls: dict[str, Any], level: float) -> "Figure":
        focus = self._focus(fit, controls)
        scale: Any = "link" if self.scale == "link" else "response"
        return fit.plot_means(
            focus.names, focus.by, focus.at, scale=scale, level=level, method=self.test
        )

    def report(self, fit: "MixedFit", path: Path, controls: dict[str, Any], level: float) -> None:
        options: Any = {"adjust": self.adjust, "type": self.type, "method": self.test}
        options["baseline"] = self.baseline
        fit.report(
            path, self.means, self.by, self._at(fit), control=controls, level=level, **options
        )

    def _focus(self, fit: "MixedFit", controls: dict[str, Any]) -> "Focus":
        from mixshrink.mixed.reporting.focus import first_focus, foci

        chosen = fit.inference.model, self.means, self.by, self._at(fit), controls
        with_slope = [focus for focus in foci(*chosen) if self.slope in (*focus.names, *focus.by)]
        return with_slope[0] if with_slope else first_focus(*chosen)

    def _at(self, fit: "MixedFit") -> dict[str, Any]:
        """A list is split at its commas, unless the whole is one level's name."""
        found, data = {}, fit.data
        for name, _, text in (given.partition("=") for given in self.at or ()):
            is_level = name in data and data[name].eq(text).any()
            found[name.strip()] = [text] if is_level else [part.strip() for part in text.split(",")]
        return found


def _reference(text: str, predictors: "pd.DataFrame") -> tuple[str, Any]:
    """The column and the level of COL=LEVEL, or of a LEVEL that only one column has."""
    import pandas as pd

    from mixshrink.data.labels import locate, locate_known
    from mixshrink.formula.factors import Factor

    levels = {str(name): Factor.of(values.dropna()).levels for name, values in predictors.items()}
    name, _, label = text.partition("=")
    if name not in levels or not label:
        having = [n for n, known in levels.items() if locate(known, pd.Index([text]))[0] >= 0]
        if len(having) != 1:
            if label:
                raise unknown("fixed-effect predictor", name, levels)
            raise InputError(
                f"--reference takes a predictor and its level, as in arm=Placebo. Got {text!r}."
            )
        name, label = having[0], text
    return name, levels[name][locate_known(levels[name], label, f"level of {name}")[0]]


def _starting_with(values: "pd.Series", level: Any) -> "pd.Categorical":
    import pandas as pd

    from mixshrink.formula.factors import Factor
    from mixshrink.mixed.reporting.focus import in_natural_order

    levels = Factor.of(values.dropna()).levels
    if levels.inferred_type == "string" and not isinstance(values.dtype, pd.CategoricalDtype):
        levels = in_natural_order(levels)
    return pd.Categorical(values, [level, *levels.drop(level)], ordered=False)


def _check_order_is_free(values: "pd.Series", formulas: "Formulas") -> None:
    """A reference reorders a column's levels, which must not change the model."""
    from mixshrink.formula.syntax import Node

    name, within = values.name, formulas.within
    nodes, own = [node for tree in formulas.trees for node in tree.walk()], Node("name", str(name))
    uses = [node for node in nodes if node.kind == "call" and own in node.walk()]
    as_factor = sum(
        node.is_call("factor", "as.factor", "C") and node.parts == (own,) for node in uses
    )
    is_time = within is not None and within.time is not None and own in within.time.walk()
    is_visit = (
        is_time and within is not None and within.kind == "unstructured" and within.time == own
    )
    if values.dtype.kind in "fiu" and as_factor < nodes.count(own) - is_visit:
        raise InputError(f"{name} is a number. To give it a reference, write factor({name}).")
    if as_factor < len(uses) or (is_time and not is_visit):
        raise InputError(
            f"The model uses the order of {name}, so --reference cannot change it. In the formula, "
            f'write relevel({name}, ref = "…").'
        )
