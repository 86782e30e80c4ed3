"""`mixshrink forecast`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from mixshrink.cli.groups import Options
from mixshrink.cli.messages import say
from mixshrink.cli.options import File, Level, Output, Reading, Running, Save, flag, split_names
from mixshrink.errors import InputError, check_choice

if TYPE_CHECKING:
    import pandas as pd

    from mixshrink.core.backtest import Backtest
    from mixshrink.io.source import TableFile

_COLUMNS, _ENSEMBLE, _ARMS = "Columns", "With --members", "With --likelihood"
_FORECASTS, _BACKTEST = "Forecasts", "Backtest"


@dataclass(frozen=True)
class Data(Options):
    """The columns that both uses name."""

    observed: Annotated[
        str | None, flag("What is to be forecast.", "COL", _COLUMNS, "--observed", "--value")
    ] = None
    unit: Annotated[str | None, flag("The unit of each row.", "COL", _COLUMNS)] = None
    time: Annotated[str | None, flag("Its date, or a number.", "COL", _COLUMNS)] = None


@dataclass(frozen=True)
class Wanted(Options):
    """Which forecasts to give."""

    new: Annotated[
        str | None, flag("A file of rows to forecast.", "FILE", _FORECASTS, "--new", "--new-data")
    ] = None
    quantiles: Annotated[str | None, flag("Such as 0.1,0.9.", "Q,Q", _FORECASTS)] = None
    threshold: Annotated[
        float | None, flag("Give the chance of more than this (rain: 0).", "Y", _FORECASTS)
    ] = None

    @property
    def levels(self) -> list[float]:
        try:
            return [float(q) for q in self.quantiles.split(",")] if self.quantiles else []
        except ValueError:
            raise InputError("--quantiles takes numbers with commas, such as 0.1,0.9.") from None


@dataclass(frozen=True)
class Scoring(Options):
    """What to show of a backtest."""

    backtest: Annotated[
        bool, flag("Give each method's mean scores, not forecasts.", None, _BACKTEST, "--backtest")
    ] = False
    wins: Annotated[
        bool, flag("Give the % of units where one method beats another.", None, _BACKTEST, "--wins")
    ] = False
    plot: Annotated[
        Path | None, flag("Draw reliability in a .png, .svg or .pdf file.", "FILE", _BACKTEST)
    ] = None

    def __post_init__(self) -> None:
        if self.backtest and self.wins:
            raise InputError("There is room for one table: give --backtest or --wins, not both.")
        if self.plot:
            check_choice("kind of picture", self.plot.suffix.lower(), (".png", ".svg", ".pdf"))

    def draw(self, test: "Backtest") -> None:
        from mixshrink.io.atomic import atomic_write

        if self.plot:
            with atomic_write(self.plot) as path:
                test.plot().savefig(path)


@dataclass(frozen=True)
class Ensemble(Options):
    """The use with `fit_ensemble`."""

    members: Annotated[
        list[str] | None, flag("The columns of forecasts, with commas.", "COLS", _ENSEMBLE)
    ] = None
    family: Annotated[
        str | None, flag("gamma0 for rain, normal for temperature.", "NAME", _ENSEMBLE)
    ] = None
    window: Annotated[
        int | None, flag("How many times to learn from (default 30).", "N", _ENSEMBLE)
    ] = None
    lag: Annotated[
        float | None, flag("The days between them and the forecast (default 2).", "N", _ENSEMBLE)
    ] = None
    scheme: Annotated[
        str | None, flag("xBMA (the default), xARMS, sBMA or sARMS.", "NAME", _ENSEMBLE)
    ] = None
    times: Annotated[
        str | None, flag("Forecast only these, such as 2003-01-26.", "T,T", _ENSEMBLE)
    ] = None

    def fit(self, table: "TableFile", data: Data, settings: dict[str, Any]) -> Any:
        from mixshrink.ensemble import fit_ensemble
        from mixshrink.ensemble.schemes import SCHEMES

        _need("--members", **asdict(data), family=self.family)
        check_choice("scheme", self.scheme or SCHEMES[0], SCHEMES)
        return fit_ensemble(
            table,
            **asdict(data),
            members=[name for text in self.members or () for name in split_names(text, table)],
            family=str(self.family),
            times=self.times and self.times.split(","),
            executor=settings["executor"],
            progress=settings["progress"],
            **_given(window=self.window, lag=self.lag),
        )

    def predict(self, fit: Any, new: "TableFile | None", wanted: Wanted, level: float) -> Any:
        scheme = _given(scheme=self.scheme)
        if new is None and fit.windows.empty:
            raise InputError(
                "No time in the file has a full window behind it. Give a shorter --window, or "
                "later rows to forecast with --new."
            )
        table = fit.predict(new, level=level, threshold=wanted.threshold, **scheme)
        if wanted.levels:
            names = [f"q{q:g}" for q in wanted.levels]
            table[names] = fit.quantile(wanted.levels, new, **scheme).to_numpy()
        return table.reset_index(drop=True)

    def backtest(self, fit: Any, wanted: Wanted) -> "Backtest":
        return fit.backtest(threshold=wanted.threshold)


@dataclass(frozen=True)
class Arms(Options):
    """The use with `fit_arms`."""

    likelihood: Annotated[
        str | None,
        flag("normal, linear, logistic, multinomial, ar1 or self_exciting.", "NAME", _ARMS),
    ] = None
    covariates: Annotated[
        str | None, flag('For linear and logistic: a formula, such as "Days".', "FORMULA", _ARMS)
    ] = None
    origins: Annotated[
        int | None, flag("How many cut-offs the backtest has (default 3).", "N", _ARMS)
    ] = None
    horizon: Annotated[
        int | None, flag("How far past each it forecasts (default 1).", "N", _ARMS)
    ] = None

    def fit(self, table: "TableFile", data: Data, settings: dict[str, Any]) -> Any:
        from mixshrink.arms import fit_arms

        _need("--likelihood", unit=data.unit)
        likelihood, outcomes = self._build(table, data)
        rows = _read(table, data.unit, data.time, likelihood.columns, **outcomes)
        return fit_arms(rows, unit=data.unit, likelihood=likelihood, time=data.time, **settings)

    def predict(self, fit: Any, new: "TableFile | None", wanted: Wanted, level: float) -> Any:
        rows = None
        if new is not None:
            time = fit.time if fit.time and new.has(fit.time) else None
            rows = _read(new, fit.unit, time, fit.likelihood.columns[1:] if self.covariates else ())
        elif self.covariates:
            raise InputError("Give the units and covariates to forecast in a file, with --new.")
        above = () if wanted.threshold is None else wanted.threshold
        table = fit.predict(rows, level=level, quantiles=wanted.levels, threshold=above)
        return table if rows is None else table.reset_index(drop=True)

    def backtest(self, fit: Any, wanted: Wanted) -> "Backtest":
        if wanted.threshold is not None:
            raise InputError("With --likelihood, --threshold applies to forecasts only.")
        return fit.backtest(**_given(origins=self.origins, horizon=self.horizon))

    def _build(self, table: "TableFile", data: Data) -> tuple[Any, dict[str, list[str]]]:
        """The likelihood, and its outcome's columns under the kind that they are read as."""
        from mixshrink.arms.models import BY_NAME

        name = str(self.likelihood).replace("-", "_")
        check_choice("likelihood", name, BY_NAME)
        build: Any = BY_NAME[name]
        outcome = str(data.observed or data.time)
        if name != "self_exciting":
            _need(f"--likelihood {name}", observed=data.observed)
        elif data.observed is None:
            _need(f"--likelihood {name}", time=data.time)
        if name in ("linear", "logistic"):
            _need(f"--likelihood {name}", covariates=self.covariates)
            return build(outcome, self.covariates), {"numbers": [outcome] * (name == "linear")}
        if self.covariates:
            raise InputError("--covariates applies only to the linear and logistic likelihoods.")
        if name == "multinomial" and len(counts := split_names(outcome, table)) > 1:
            return build(counts), {"numbers": counts}
        kind = {"multinomial": "labels", "self_exciting": "dates"}.get(name, "numbers")
        return build(outcome), {kind: [outcome]}


def _read(
    table: "TableFile", unit: Any, time: Any, others: Sequence[str], **kinds: list[str]
) -> "pd.DataFrame":
    return table.read(
        labels=[unit, *kinds.get("labels", ())],
        dates=[*([time] if time else ()), *kinds.get("dates", ())],
        numbers=kinds.get("numbers", ()),
        others=others,
    )


def command(
    file: File,
    data: Data,
    ensemble: Ensemble,
    arms: Arms,
    wanted: Wanted,
    scoring: Scoring,
    output: Output,
    reading: Reading,
    running: Running,
    level: Level = 0.95,
    save: Save = None,
) -> None:
    """Forecast each unit's next observations.

    With --members, average an ensemble's forecasts over a sliding window. Rows that have no
    observation yet are forecast too.

    With --likelihood, give each unit a model of its own, and shrink its forecasts by ARMS.
    """
    use = _choose(ensemble, arms)
    scored = scoring.backtest or scoring.wins
    if scored and (wanted.new or wanted.quantiles):
        raise InputError("A backtest scores the file's own rows: leave out --new and --quantiles.")
    table, new = reading.open(file), wanted.new and reading.open(wanted.new)
    with running.arguments() as settings:
        fit = use.fit(table, data, settings)
        test = use.backtest(fit, wanted) if scored or scoring.plot else None
        if test and scored:
            result, title = _scores(test, scoring.wins)
        else:
            result = use.predict(fit, new or None, wanted, level)
            title = "Forecasts" + f", with {100 * level:g}% intervals" * ("lower" in result)
    if test:
        scoring.draw(test)
    if save:
        fit.save(save)
    output.write(result, title)
    for note in dict.fromkeys([*fit.notes, *(test.notes if test else ())]):
        say(note, "Note")


def _choose(ensemble: Ensemble, arms: Arms) -> Ensemble | Arms:
    if bool(ensemble.members) == bool(arms.likelihood):
        raise InputError(
            "Give either --members, to average an ensemble's forecasts, or --likelihood, to "
            "forecast each unit from its own past."
        )
    use, other = (ensemble, arms) if ensemble.members else (arms, ensemble)
    if strays := _given(**asdict(other)):
        owner = "--likelihood" if ensemble.members else "--members"
        raise InputError(f"--{next(iter(strays))} applies only with {owner}.")
    return use


def _scores(test: "Backtest", wins: bool) -> tuple["pd.DataFrame", str]:
    if wins:
        return test.wins(), "Percentage of units where the row beats the column"
    return test.scores(), "Mean scores (lower is better)"


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def _need(use: str, **flags: Any) -> None:
    if missing := [f"--{name}" for name, value in flags.items() if value is None]:
        raise InputError(
            f"{use} also needs {' and '.join(missing)}. See mixshrink forecast --help."
        )
