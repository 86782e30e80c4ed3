"""An ensemble fit in words."""

import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd

from mixshrink.errors import counted
from mixshrink.results.summary import Summary

if TYPE_CHECKING:
    from mixshrink.ensemble.fit import EnsembleFit


def summarise(fit: "EnsembleFit") -> Summary:
    cases, windows = fit._cases, fit._windows
    lag = f"{fit.lag:g}{' day' + 's' * (fit.lag != 1) if cases.dated else ''}"
    facts = {
        "Model": f"{fit.family} average of {counted(len(fit.members), 'member')}"
        + (", with the parameters given" if fit._given else ""),
        "Data": f"{counted(len(cases.seen), 'observation')}, {counted(len(cases.labels), 'unit')}",
        "Window": f"the last {counted(fit.window, 'observed time')}, at least {lag} before",
    }
    tail = []
    if len(windows):
        first, last = map(show_time, windows.index[[0, -1]])
        facts["Forecasts"] = f"{counted(len(windows), 'time')}, from {first} to {last}"
        latest = fit.parameters.tail(len(fit.members)).drop(columns="time").set_index("member")
        latest = latest.drop(columns="least_chance", errors="ignore")
        shares = {"weight": "{:.3f}".format}
        tail = [
            "",
            f"Parameters for {last} (n = {windows['n'].iloc[-1]:,}, "
            f"log-likelihood {windows['loglik'].iloc[-1]:,.3f}):",
            latest.to_string(float_format="{:.4g}".format, formatters=shares),
        ]
    lines = [f"{label + ':':<12}{text}" for label, text in facts.items()]
    return Summary("\n".join([*lines, *(textwrap.fill(note, 96) for note in fit.notes), *tail]))


def show_time(time: Any) -> str:
    return str(time).removesuffix(" 00:00:00") if isinstance(time, pd.Timestamp) else str(time)
