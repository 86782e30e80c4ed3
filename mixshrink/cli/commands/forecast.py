"""`mixshrink forecast`."""

import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from mixshrink.cli.forecasters import Arms, Data, Ensemble, LikelihoodName, Panel, PanelFlags, Steps
from mixshrink.cli.groups import Options
from mixshrink.cli.messages import say
from mixshrink.cli.options import File, Output, Reading, Running, Save, Wide, flag, split_names
from mixshrink.cli.pictures import check_picture, draw
from mixshrink.cli.wanted import PANEL, Wanted, given, refuse_unused
from mixshrink.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from mixshrink.forecasting.backtest import Backtest

_BACKTEST = "Backtest"
# These notes have already come as warnings.
_WARNED = re.compile(r"Dropped [\d,]+ rows? |[\d,]+ windows? did not converge")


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
        Path | None,
        flag(
            "A .png, .svg or .pdf of the forecasts. With --backtest, --members or "
            "--likelihood, of their reliability.",
            "FILE",
            _BACKTEST,
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.backtest and self.wins:
            raise InputError("There is room for one table: give --backtest or --wins, not both.")
        check_picture(self.plot)


def command(
    file: File,
    data: Data,
    steps: Steps,
    panel: PanelFlags,
    ensemble: Ensemble,
    wanted: Wanted,
    scoring: Scoring,
    output: Output,
    reading: Reading,
    running: Running,
    new: Annotated[
        str | None, flag("A file of rows to forecast.", "FILE", PANEL, "--new", "--new-data")
    ] = None,
    likelihood: LikelihoodName = None,
    wide: Wide = None,
    report: Annotated[Path | None, flag("Write a page on the fit.", "FILE", PANEL)] = None,
    save: Save = None,
) -> None:
    """Forecast each unit's next observations.

    Give --unit, --time and --value. The step, the season and the scale are inferred, and all the
    units are learnt from together.

    With --members, average an ensemble's forecasts over a sliding window. Rows that have no
    observation yet are forecast too.

    With --likelihood, give each unit a model of its own, and shrink its forecasts by ARMS.
    """
    use = _choose(steps, panel, ensemble, likelihood)
    scored = scoring.backtest or scoring.wins
    tested = scored or (scoring.plot is not None and not isinstance(use, Panel))
    if scored:
        why = "does not apply to a backtest, which scores the file's own rows"
        refuse_unused(why, new=new, quantiles=wanted.quantiles, level=wanted.level)
    use.check(wanted, scored=scored, tested=tested, new=new is not None)
    if report:
        from mixshrink.results.page import check_name

        check_name(report)
    table, rows = reading.open(file), None if new is None else reading.open(new, is_extra=True)
    if wide:
        from mixshrink.io.wide import WideFile

        time, value = data.time or "time", data.observed or "value"
        table = WideFile(table, split_names(wide, table), time=time, value=value)
        data = replace(data, time=time, observed=value)
    with running.arguments() as settings:
        fit = use.fit(table, data, settings)
        test = use.backtest(fit, wanted) if tested else None
        if test and scored:
            result, title = _scores(test, scoring.wins)
        else:
            result = use.predict(fit, rows, wanted)
            intervals = f", with {100 * (wanted.level or 0.95):g}% intervals"
            title = ("Present levels" if panel.present else "Forecasts") + intervals * (
                "lower" in result
            )
    if test:
        draw(test, scoring.plot)
    elif scoring.plot:
        shown = {"new_data": rows} if rows else given(horizon=steps.horizon)
        draw(fit, scoring.plot, **shown, **given(level=wanted.level))
    if report:
        fit.report(report)
    if save:
        fit.save(save)
    output.write(result, title)
    for note in dict.fromkeys([*fit.notes, *(test.notes if test else ())]):
        if not _WARNED.match(note):
            say(note, "Note")
    if test and scored:
        say(test.verdict)


def _choose(
    steps: Steps, panel: PanelFlags, ensemble: Ensemble, likelihood: str | None
) -> Panel | Ensemble | Arms:
    if ensemble.members and likelihood:
        raise InputError(
            "Give either --members, to average an ensemble's forecasts, or --likelihood, to "
            "forecast each unit by ARMS, and not both."
        )
    if ensemble.members or likelihood:
        refuse_unused("does not apply with --members or --likelihood", **asdict(panel))
    if ensemble.members:
        refuse_unused("does not apply with --members", **asdict(steps))
        return ensemble
    refuse_unused("applies only with --members", **asdict(ensemble))
    if likelihood:
        return Arms(**asdict(steps), likelihood=likelihood)
    return Panel(**asdict(steps), flags=panel)


def _scores(test: "Backtest", wins: bool) -> tuple["pd.DataFrame", str]:
    if wins:
        return test.wins(), "Percentage of units where the row beats the column"
    return test.scores(), "Mean scores (lower is better)"
