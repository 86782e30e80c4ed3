"""The model-based rules, the sampler, robust intervals and facets."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed
from mixshrink.linear.hierarchical.fit import HierarchicalFit

BESIDE_METAFOR, LARGE, SAMPLED = 1000, 1_000_000, 100
COLUMNS: dict[str, Any] = {"estimate": "x", "se": "se"}
AT_SCALE: dict[str, dict[str, Any]] = {
    "morris with a covariate": {"method": "morris", "covariates": "z"},
    "morris by precision": {"method": "morris_by_precision"},
    "kleinman": {"method": "kleinman"},
    "ridge": {"method": "ridge"},
    "hierarchical by quadrature": {"method": "hierarchical"},
}


def studies(k: int) -> pd.DataFrame:
    """True levels are N(0, 1), and the covariate is idle."""
    rng = np.random.default_rng(0)
    truth, se = rng.normal(size=k), rng.lognormal(0, 0.7, k)
    return pd.DataFrame({"x": rng.normal(truth, se), "se": se, "z": rng.random(k), "truth": truth})


def coverage(table: pd.DataFrame, truth: pd.Series) -> str:
    return f"95% intervals cover {truth.between(table['lower'], table['upper']).mean():.1%}"


def time_table(label: str, k: int) -> tuple[float, str]:
    data = studies(k)
    seconds, table = timed(lambda: ms.shrink(data, **COLUMNS, **AT_SCALE[label]).table, 2)
    best = data["x"] / (1 + data["se"] ** 2)
    excess = np.sum((table["estimate"] - data["truth"]) ** 2) / np.sum((best - data["truth"]) ** 2)
    return seconds, f"error {excess:.4f} × the true prior's; {coverage(table, data['truth'])}"


def time_robust(label: str, k: int) -> tuple[float, str]:
    data = studies(k)
    fit = ms.shrink(data, **COLUMNS, method="morris")
    seconds, table = timed(lambda: fit.interval(kind="robust"))
    return seconds, coverage(table, data["truth"])


def time_facets(label: str, k: int) -> tuple[float, str]:
    data = studies(k).assign(facet=np.arange(k) % 4, level=np.arange(k))
    seconds, result = timed(lambda: ms.shrink_facets(data, **COLUMNS))
    return seconds, f"τ² within {np.abs(result.report['tau2'] - 1).max():.2f} of the true 1"


def time_sampler(k: int) -> tuple[float, float]:
    """Seconds, and the lowest effective sample size."""
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(k), rng.integers(1, 20, k))
    value = rng.normal(rng.normal(0, 3, k)[unit], rng.lognormal(0.5, 0.5, k)[unit])
    seconds, fit = timed(
        partial(ms.shrink, unit=unit, value=value, method=ms.Hierarchical("own")), 1
    )
    assert isinstance(fit, HierarchicalFit) and fit.diagnostics is not None
    return seconds, float(fit.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None))


def beside_metafor() -> Row:
    import r_bridge.session

    data, method = studies(BESIDE_METAFOR), ms.Morris(correction=False)
    seconds, ours = timed(lambda: ms.shrink(data, **COLUMNS, covariates="z", method=method).table)
    task = f"morris with a covariate, {BESIDE_METAFOR:,} units"
    if r_bridge.session.why_unavailable("metafor"):
        return Row(task, seconds, "")
    # Timed inside R, with metafor's own stopping rule. Agreement is with its converged fit.
    source = """function(x, se, z) {
        loadNamespace("metafor")
        system.time(metafor::blup(metafor::rma(x, sei = se, mods = z)))[["elapsed"]]
    }"""
    columns = {name: data[name].to_numpy() for name in ("x", "se", "z")}
    peer = float(r_bridge.session.call(source, **columns)[0])
    theirs = r_bridge.rma(data, **COLUMNS, covariates="z").table
    gap = float((ours - theirs).abs().max(axis=None))
    return Row(
        task,
        seconds,
        f"tables within {gap:.0e}",
        "metafor rma and blup",
        peer,
        target="faster, and within 1e-6",
        met=seconds < peer and gap <= 1e-6,
    )


def run() -> Iterator[Row]:
    yield beside_metafor()
    tasks = dict.fromkeys(AT_SCALE, time_table)
    for label, work in (tasks | {"robust intervals": time_robust, "facets": time_facets}).items():
        (seconds, accuracy), megabytes = in_fresh_process(work, label, LARGE)
        growth = seconds / work(label, LARGE // 10)[0]
        yield Row(
            f"{label}, {LARGE:,} units", seconds, accuracy, megabytes=megabytes, growth=growth
        )
    (seconds, size), megabytes = in_fresh_process(time_sampler, SAMPLED)
    yield Row(
        f"hierarchical with own variances, {SAMPLED:,} units, 6,000 draws",
        seconds,
        f"lowest effective sample size {size:,.0f}",
        megabytes=megabytes,
        growth=time_sampler(10 * SAMPLED)[0] / seconds,
    )
