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

    def with_references(
        self, data: "pd.DataFrame", formula: str
    ) -> "tuple[pd.DataFrame, dict[str, Any]]":
        """The table with each reference as its factor's first level, and those levels."""
        import pandas as pd

        from mixshrink.formula import columns_of
        from mixshrink.formula.factors import Factor
        from mixshrink.formula.model import ModelFormula
        from mixshrink.mixed.reporting.focus import in_natural_order

        controls = {}
        for text in self.reference or ():
            predictors = columns_of(ModelFormula.of(formula, list(data.columns)).fixed)
            name, level = _reference(text, data[[n for n in predictors if n in data]])
            found = Factor.of(data[name].dropna())
            declared = isinstance(data[name].dtype, pd.CategoricalDtype)
            is_text = found.levels.inferred_type == "string"
            rest = (
                in_natural_order(found.levels) if is_text and not declared else found.levels
            ).drop(level)
            if (
                found.levels.dtype.kind in "fiu"
                and not declared
                and not _is_labelled(name, formula)
            ):
                raise InputError(
                    f"{name} is a number. To give it a reference, write factor({name})."
                )
            column = pd.Categorical(data[name], [level, *rest], ordered=False)
            data, controls[name] = data.copy(deep=False), level
            data[name] = column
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


def _is_labelled(name: str, formula: str) -> bool:
    """Whether the formula uses this column only inside factor()."""
    from mixshrink.formula.syntax import Node, parse

    nodes, own = list(parse(formula).walk()), Node("name", name)
    inside = sum(node.is_call("factor", "as.factor", "C") and own in node.parts for node in nodes)
    return inside == nodes.count(own)
