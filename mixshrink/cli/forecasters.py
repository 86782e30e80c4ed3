"""The two uses of `mixshrink forecast`: their flags, and how each fits and forecasts."""

from collections.abc import Sequence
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


@dataclass(frozen=True)
class Data(Options):
    """The columns that both uses name."""

    observed: Annotated[
        str | None, flag("What is to be forecast.", "COL", _COLUMNS, "--observed", "--value")
    ] = None
    unit: Annotated[str | None, flag("The unit of each row.", "COL", _COLUMNS)] = None
    time: Annotated[str | None, flag("Its date, or a number.", "COL", _COLUMNS)] = None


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
        int | None, flag("How many steps to forecast, or to backtest (default 1).", "N", _ARMS)
    ] = None

    def check(self, wanted: Wanted, *, scored: bool, tested: bool, new: bool) -> None:
        from mixshrink.data.columns import check_count

        if self.horizon is not None:
            check_count("--horizon", self.horizon)
        if scored:
            refuse_unused("with --likelihood is for forecasts only", threshold=wanted.threshold)
        if not tested:
            refuse_unused("applies only with --backtest, --wins or --plot", origins=self.origins)
        if new and not tested:
            refuse_unused("does not apply with --new, which lists the rows", horizon=self.horizon)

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

    def backtest(self, fit: Any, wanted: Wanted) -> "Backtest":
        return fit.backtest(**given(origins=self.origins, horizon=self.horizon))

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
    return table.read(
        labels=[unit, *kinds.get("labels", ())],
        dates=[*([time] if time else ()), *kinds.get("dates", ())],
        numbers=kinds.get("numbers", ()),
        others=others,
    )


def _need(use: str, **flags: Any) -> None:
    if missing := [f"--{name}" for name, value in flags.items() if value is None]:
        raise InputError(
            f"{use} also needs {' and '.join(missing)}. See mixshrink forecast --help."
        )
