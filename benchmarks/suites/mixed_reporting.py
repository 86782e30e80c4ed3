"""What follows a mixed model's fit: term tests, comparisons and profiles, beside R's packages."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed

INSTEVAL = "y ~ service * lectage + studage + (1 | s) + (1 | d) + (1 | dept)"
SLEEP = "Reaction ~ Days + (Days | Subject)"
TRIAL = "y ~ arm * visit + (week | patient)"

# Timed inside R. lmerTest does most of its work while it converts lme4's fit.
_R = """function(formula, data, task) {
    loadNamespace("lmerTest"); loadNamespace("pbkrtest")
    fit <- do.call(lme4::lmer, list(as.formula(formula), data))
    seconds <- system.time(found <- switch(task,
        profile = confint(fit, quiet = TRUE)[c(5, 6, 1, 3, 2, 4), ],
        anova(lmerTest::as_lmerModLmerTest(fit), ddf = task)[c("DenDF", "F value")]
    ))[["elapsed"]]
    list(seconds = seconds, found = unname(as.matrix(found)))
}"""


def run() -> Iterator[Row]:
    from r_bridge.session import call, why_unavailable

    (seconds, rows), megabytes = in_fresh_process(_large_trial, 100_000)
    yield Row(f"Kenward–Roger anova, {rows:,} rows", seconds, "", megabytes=megabytes)
    if any(map(why_unavailable, ("lmerTest", "pbkrtest"))):
        return
    source = "function(name) getExportedValue('lme4', name)"
    lectures, sleep = (call(source, name=name) for name in ("InstEval", "sleepstudy"))
    for name in ("lectage", "studage"):
        lectures[name] = lectures[name].cat.as_unordered()

    fitting = timed(lambda: ms.lmer(INSTEVAL, lectures))[0]
    seconds, table = _after_fitting(INSTEVAL, lectures, lambda fit: fit.anova())
    theirs = call(_R, formula=INSTEVAL, data=lectures, task="Satterthwaite")
    row = _row("anova, InstEval", seconds, table[["den_df", "statistic"]], "lmerTest", theirs)
    target = f"at most 3 fits (it takes {seconds / fitting:.1f})"
    yield replace(row, target=target, met=seconds <= 3 * fitting)

    trial = _trial(500)
    seconds, table = _after_fitting(TRIAL, trial, lambda fit: fit.anova(method="kenward_roger"))
    theirs = call(_R, formula=TRIAL, data=trial, task="Kenward-Roger")
    task = f"Kenward–Roger anova, {len(trial):,} rows"
    yield _row(task, seconds, table[["den_df", "statistic"]], "pbkrtest", theirs)

    seconds, table = _after_fitting(SLEEP, sleep, lambda fit: fit.profile())
    theirs = call(_R, formula=SLEEP, data=sleep, task="profile")
    yield _row("profile, sleepstudy", seconds, table[["lower", "upper"]], "lme4", theirs)


def _after_fitting(
    formula: str, data: pd.DataFrame, work: Callable[[ms.MixedFit], pd.DataFrame]
) -> tuple[float, pd.DataFrame]:
    """Each run has a new fit, as a fit keeps what it has computed."""
    fits = [ms.lmer(formula, data) for _ in range(3)]
    return timed(lambda: work(fits.pop()))


def _row(task: str, seconds: float, ours: pd.DataFrame, peer: str, theirs: Any) -> Row:
    error = np.abs(ours.to_numpy() / theirs["found"] - 1).max()
    return Row(task, seconds, f"within {error:.0e} of the peer", peer, float(theirs["seconds"][0]))


def _trial(patients: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    patient, week = np.nonzero(rng.random((patients, 4)) < 0.85)
    y = rng.normal(size=patients)[patient] + rng.normal(0, 0.3, patients)[patient] * week
    table = pd.DataFrame({"patient": patient, "week": week, "y": rng.normal(y)})
    return table.assign(arm=(patient % 3).astype(str), visit=week.astype(str))


def _large_trial(patients: int) -> tuple[float, int]:
    fit = ms.lmer(TRIAL, data := _trial(patients))
    return timed(lambda: fit.anova(method="kenward_roger"), 1)[0], len(data)
