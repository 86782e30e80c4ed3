"""`mixshrink forecast`."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from mixshrink.cli.forecasters import Arms, Data, Ensemble
from mixshrink.cli.groups import Options
from mixshrink.cli.messages import say
from mixshrink.cli.options import File, Output, Reading, Running, Save, flag
from mixshrink.cli.pictures import check_picture, draw
from mixshrink.cli.wanted import PANEL, Wanted, refuse_unused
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
        Path | None, flag("Draw reliability in a .png, .svg or .pdf file.", "FILE", _BACKTEST)
    ] = None

    def __post_init__(self) -> None:
        if self.backtest and self.wins:
            raise InputError("There is room for one table: give --backtest or --wins, not both.")
        check_picture(self.plot)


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
    new: Annotated[
        str | None, flag("A file of rows to forecast.", "FILE", PANEL, "--new", "--new-data")
    ] = None,
    save: Save = None,
) -> None:
    """Forecast each unit's next observations.

    With --members, average an ensemble's forecasts over a sliding window. Rows that have no
    observation yet are forecast too.

    With --likelihood, give each unit a model of its own, and shrink its forecasts by ARMS.
    """
    use = _choose(ensemble, arms)
    scored = scoring.backtest or scoring.wins
    tested = scored or scoring.plot is not None
    if scored:
        why = "does not apply to a backtest, which scores the file's own rows"
        refuse_unused(why, new=new, quantiles=wanted.quantiles, level=wanted.level)
    use.check(wanted, scored=scored, tested=tested, new=new is not None)
    table, rows = reading.open(file), None if new is None else reading.open(new)
    with running.arguments() as settings:
        fit = use.fit(table, data, settings)
        test = use.backtest(fit, wanted) if tested else None
        if test and scored:
            result, title = _scores(test, scoring.wins)
        else:
            result = use.predict(fit, rows, wanted)
            intervals = f", with {100 * (wanted.level or 0.95):g}% intervals"
            title = "Forecasts" + intervals * ("lower" in result)
    draw(test, scoring.plot)
    if save:
        fit.save(save)
    output.write(result, title)
    for note in dict.fromkeys([*fit.notes, *(test.notes if test else ())]):
        if not _WARNED.match(note):
            say(note, "Note")


def _choose(ensemble: Ensemble, arms: Arms) -> Ensemble | Arms:
    if bool(ensemble.members) == bool(arms.likelihood):
        raise InputError(
            "Give either --members, to average an ensemble's forecasts, or --likelihood, to "
            "forecast each unit from its own past."
        )
    use, other = (ensemble, arms) if ensemble.members else (arms, ensemble)
    owner = "--likelihood" if ensemble.members else "--members"
    refuse_unused(f"applies only with {owner}", **asdict(other))
    return use


def _scores(test: "Backtest", wins: bool) -> tuple["pd.DataFrame", str]:
    if wins:
        return test.wins(), "Percentage of units where the row beats the column"
    return test.scores(), "Mean scores (lower is better)"
