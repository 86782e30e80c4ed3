"""The three uses of `mixshrink forecast`: their flags, and how each fits and forecasts."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from mixshrink.cli.groups import Options
from mixshrink.cli.options import flag, split_names
from mixshrink.cli.wanted import Wanted, given, refuse_unused
from mixshrink.errors import InputError, check_choice

if TYPE_CHECKING:
    import pandas as pd

    from mixshrink.forecasting.backtest import Backtest
    from mixshrink.io.source import TableFile

_COLUMNS, _ENSEMBLE, _ARMS = "Columns", "With --members", "With --likelihood"
_PANEL, _STEPS = "Without --members or --likelihood", "Without --members"

LikelihoodName = Annotated[
    str | None, flag("normal, linear, logistic, multinomial, ar1 or self_exciting.", "NAME", _ARMS)
]


@dataclass(frozen=True)
class Data(Options):
    """The columns that every use names."""

    observed: Annotated[
        str | None, flag("What is to be forecast.", "COL", _COLUMNS, "--observed", "--value")
    ] = None
    unit: Annotated[str | None, flag("The unit of each row.", "COL", _COLUMNS)] = None
    time: Annotated[str | None, flag("Its date, period or number.", "COL", _COLUMNS)] = None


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

    def check(self, wanted: Wanted, *, scored: bool, tested: bool, new: bool) -> None:
        """Refuse the flags that would do nothing. `tested` is a backtest, shown or only drawn."""
        if scored:
            refuse_unused("does not apply: a backtest scores every weighting", scheme=self.scheme)
        if new and not tested:
            refuse_unused("does not apply with --new, whose rows give the times", times=self.times)

    def fit(self, table: "TableFile", data: Data, settings: dict[str, Any]) -> Any:
        from mixshrink.ensemble import fit_ensemble
        from mixshrink.ensemble.schemes import SCHEMES

        _need("--members", **asdict(data), family=self.family)
        refuse_unused("does not apply: an ensemble draws nothing at random", seed=settings["seed"])
        check_choice("scheme", self.scheme or SCHEMES[0], SCHEMES)
        return fit_ensemble(
            table,
            **asdict(data),
            members=[name for text in self.members or () for name in split_names(text, table)],
            family=str(self.family),
            times=self.times and self.times.split(","),
            executor=settings["executor"],
            progress=settings["progress"],
            **given(window=self.window, lag=self.lag),
        )

    def predict(self, fit: Any, new: "TableFile | None", wanted: Wanted) -> Any:
        if new is None and fit.windows.empty:
            raise InputError(
                "No time in the file has a full window behind it. Give a shorter --window, or "
                "later rows to forecast with --new."
            )
        return fit.predict_with_interval(
            new, **wanted.arguments, **given(scheme=self.scheme)
        ).reset_index(drop=True)

    def backtest(self, fit: Any, wanted: Wanted) -> "Backtest":
        return fit.backtest(threshold=wanted.threshold)


@dataclass(frozen=True)
class Steps(Options):
    """The flags of the two uses that forecast each unit from its past."""

    covariates: Annotated[
        str | None, flag('A formula, such as "log(price) + promotion".', "FORMULA", _STEPS)
    ] = None
    origins: Annotated[
        int | None, flag("How many cut-offs the backtest has (default 3).", "N", _STEPS)
    ] = None
    horizon: Annotated[
        int | None, flag("How many steps to forecast, or to backtest (default 1).", "N", _STEPS)
    ] = None

    def check(self, wanted: Wanted, *, scored: bool, tested: bool, new: bool) -> None:
        from mixshrink.data.columns import check_count

        if self.horizon is not None:
            check_count("--horizon", self.horizon)
        if scored:
            refuse_unused("is for forecasts only, or --members", threshold=wanted.threshold)
        if not tested:
            refuse_unused("applies only with --backtest or --wins", origins=self.origins)
        if new and not tested:
            refuse_unused("does not apply with --new, which lists the rows", horizon=self.horizon)

    def backtest(self, fit: Any, wanted: Wanted) -> "Backtest":
        return fit.backtest(**given(origins=self.origins, horizon=self.horizon))


@dataclass(frozen=True)
class PanelFlags(Options):
    """The flags that only `forecast` takes."""

    successes: Annotated[
        str | None, flag("For a proportion, in place of --value.", "COL", _PANEL)
    ] = None
    trials: Annotated[str | None, flag("Out of how many.", "COL", _PANEL)] = None
    count: Annotated[
        str | None, flag("For a count or a rate, in place of --value.", "COL", _PANEL)
    ] = None
    exposure: Annotated[str | None, flag("Over how much time or area.", "COL", _PANEL)] = None
    season: Annotated[
        str | None, flag("Its length in steps, none, or auto (the default).", "N", _PANEL)
    ] = None
    present: Annotated[
        bool | None,
        flag("Give each unit's present level, not forecasts.", None, _PANEL, "--present"),
    ] = None


@dataclass(frozen=True)
class Panel(Steps):
    """The use with `forecast`."""

    flags: PanelFlags = PanelFlags()

    def check(self, wanted: Wanted, *, scored: bool, tested: bool, new: bool) -> None:
        super().check(wanted, scored=scored, tested=tested, new=new)
        if self.flags.present:
            unused = {"quantiles": wanted.quantiles, "threshold": wanted.threshold}
            unused |= {"new": new or None, "backtest": scored or None, "horizon": self.horizon}
            refuse_unused("does not apply with --present", **unused)

    def fit(self, table: "TableFile", data: Data, settings: dict[str, Any]) -> Any:
        from mixshrink.dynamic import forecast

        _need("mixshrink forecast", unit=data.unit, time=data.time)
        columns = {
            name: getattr(self.flags, name) for name in ("successes", "trials", "count", "exposure")
        }
        season: Any = self.flags.season or "auto"
        with suppress(ValueError):
            season = [float(length) for length in season.split(",")]
        return forecast(
            table,
            unit=data.unit,
            time=data.time,
            value=data.observed,
            covariates=self.covariates,
            season=season,
            **columns,
            **settings,
        )

    def predict(self, fit: Any, new: "TableFile | None", wanted: Wanted) -> Any:
        if self.flags.present:
            return fit.levels(**wanted.arguments)
        if new is not None:
            return fit.predict_file(new, **wanted.arguments)
        try:
            return fit.predict(**given(horizon=self.horizon), **wanted.arguments)
        except InputError as error:
            raise InputError(str(error).replace("new_data", "--new")) from error


@dataclass(frozen=True)
class Arms(Steps):
    """The use with `fit_arms`."""

    likelihood: str = ""

    def fit(self, table: "TableFile", data: Data, settings: dict[str, Any]) -> Any:
        from mixshrink.arms import fit_arms

        _need("--likelihood", unit=data.unit)
        likelihood, outcomes = self._build(table, data)
        rows = _read(table, data.unit, data.time, likelihood.columns, **outcomes)
        return fit_arms(rows, unit=data.unit, likelihood=likelihood, time=data.time, **settings)

    def predict(self, fit: Any, new: "TableFile | None", wanted: Wanted) -> Any:
        rows = None
        if new is not None:
            time = fit.time if fit.time and new.has(fit.time) else None
            rows = _read(new, fit.unit, time, fit.likelihood.columns[1:] if self.covariates else ())
        elif self.covariates:
            raise InputError("Give the units and covariates to forecast in a file, with --new.")
        elif self.horizon is not None:
            return _steps_ahead(fit, self.horizon, wanted)
        table = fit.predict_with_interval(rows, **wanted.arguments)
        return table if rows is None else table.reset_index(drop=True)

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


def _steps_ahead(fit: Any, horizon: int, wanted: Wanted) -> "pd.DataFrame":
    """Each unit's next rows. Given no times, a fit takes them to be one step apart."""
    import numpy as np

    table = fit.predict_with_interval(fit.next_rows(horizon), **wanted.arguments)
    table.insert(1, "step", np.arange(len(table)) % horizon + 1, allow_duplicates=True)
    return table


def _read(
    table: "TableFile", unit: Any, time: Any, others: Sequence[str], **kinds: list[str]
) -> "pd.DataFrame":
    from mixshrink.data.times import read_with_times

    return read_with_times(
        table,
        [*([time] if time else ()), *kinds.get("dates", ())],
        labels=[unit, *kinds.get("labels", ())],
        numbers=kinds.get("numbers", ()),
        others=others,
    )


def _need(use: str, **flags: Any) -> None:
    if missing := [f"--{name}" for name, value in flags.items() if value is None]:
        raise InputError(
            f"{use} also needs {' and '.join(missing)}. See mixshrink forecast --help."
        )
