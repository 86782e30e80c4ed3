"""`ebnm`: the normal means problem with R's arguments."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from mixshrink.core.fit import Fit
from mixshrink.core.posterior import Posterior
from mixshrink.core.units import Estimates
from mixshrink.data.columns import check_level
from mixshrink.data.roles import Roles
from mixshrink.errors import InputError, unknown, warn
from mixshrink.normal_means.estimator import EBNM
from mixshrink.normal_means.family import Family
from mixshrink.normal_means.fit import NormalMeansFit
from mixshrink.normal_means.groups import Grouped, GroupPriors, members
from mixshrink.normal_means.reading import read_observations
from mixshrink.normal_means.solution import Solution
from mixshrink.numerics.arrays import Ints
from mixshrink.numerics.parallel import Runtime, task_map


def ebnm(
    x: Any,
    s: Any = 1,
    prior_family: str | Family | Mapping[Any, str | Family] = "point_normal",
    mode: Any = 0,
    scale: Any = "estimate",
    g_init: Any = None,
    fix_g: bool = False,
    groups: Any = None,
    *,
    df: Any = None,
    level: float = 0.95,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> NormalMeansFit:
    """Solve the empirical Bayes normal means problem: x_i ~ N(θ_i, s_i²) and θ_i ~ g.

    The prior g is chosen from a family by maximum marginal likelihood, and each θ_i gets its
    posterior under it. Argument and family names are those of R's ebnm (Willwerscheid, Carbonetto
    and Stephens).

    Parameters
    ----------
    x
        The observations. A Series keeps its labels, and repeated labels stay separate units.
    s
        Their standard errors, or one for all. 0 keeps the value, and infinity gives the prior.
    prior_family
        `normal`, `point_mass`, `point_normal`, `point_laplace`, `point_exponential`, `horseshoe`,
        `normal_scale_mixture`, `unimodal`, `unimodal_symmetric`, `unimodal_nonnegative`,
        `unimodal_nonpositive`, `ash`, `npmle`, `deconvolver`, `generalized_binary`, `flat`, or
        your own `ms.priors.Family`.
    mode
        The prior's mode, or `"estimate"`. For `generalized_binary` it is the mode of the slab,
        which is estimated unless it is above 0.
    scale
        The slab's scale, or the grid of a nonparametric family, or `"estimate"`. For
        `generalized_binary` it is the slab's sd over its mode, 0.1 unless given.
    g_init
        A fit or a prior to start from. It also sets the grid, and a mode that was left at 0.
        Another mode is an error.
    fix_g
        Use `g_init` as it is.
    groups
        Each observation's group, to fit a prior for each. `prior_family`, `mode`, `scale` and
        `g_init` may then be dicts by group.
    df
        The degrees of freedom of `s`, or one number for all. The likelihood is then Student's t,
        which needs the `ash` family.
    level, seed, executor, progress
        As in `shrink`. Groups are spread over the executor.

    Returns
    -------
    NormalMeansFit
        A `Fit` that also has `lfsr`, `svalue`, `lfdr`, `qvalue`, `residuals`, `df`, `nobs`,
        `vcov`, `groups`, `plot_estimates` and `plot_priors`. Its intervals are the plain posterior
        ones, as in R.

    Examples
    --------
    >>> import mixshrink as ms
    >>> fit = ms.ebnm([-0.4, 0.1, 0.6, -1.0, 0.3, 7.0])
    >>> fit.estimate.round(2).tolist()
    [-0.02, 0.0, 0.03, -0.06, 0.01, 6.82]
    """
    level = check_level(level)
    runtime = Runtime(0 if seed is None else seed, executor, progress)
    units, grouping, notes = read_observations(x, s, groups, df)
    g_prior = g_init.prior if isinstance(g_init, Fit) else g_init
    options: dict[str, Any] = {"prior_family": prior_family, "mode": mode, "scale": scale}
    options["g_init"] = g_prior.by_group if isinstance(g_prior, GroupPriors) else g_init
    posterior: Posterior
    with runtime.active():
        if grouping is None:
            if by_group := [name for name, value in options.items() if isinstance(value, Mapping)]:
                raise InputError(f"{by_group[0]} differs by group, so give groups= as well.")
            method = EBNM(**options, fix_g=fix_g)
            posterior = _solve(method, units)
        else:
            method, posterior = None, _by_group(units, *grouping, options | {"fix_g": fix_g})
    if not posterior.converged:
        warn("The fit of the prior did not converge. Treat its results with care.")
    roles = Roles("estimates", {"estimate": "x", "se": "s"})
    return NormalMeansFit(
        "ebnm", method, units, posterior, roles, level, None, notes, runtime.seed, runtime, True
    )


def _solve(method: EBNM, units: Estimates) -> Solution:
    if units.df is not None and not method.takes_df:
        raise InputError(
            'df= needs prior_family="ash", or a fixed mixture of uniforms. For any other prior, '
            "use shrink(estimate=, se=, df=, method=ms.EBNM(...)), which shrinks each se."
        )
    return method._solve(units)


def _by_group(units: Estimates, codes: Ints, labels: pd.Index, options: dict[str, Any]) -> Grouped:
    tasks = [
        (label, EBNM(**options_for(label, options)), units.take(rows))
        for label, rows in zip(labels, members(codes, len(labels)), strict=True)
    ]
    parts = task_map(_solve_group, tasks, "Fitting groups")
    return Grouped(labels, codes, tuple(parts), tuple(method for _, method, _ in tasks))


def options_for(group: Hashable, options: dict[str, Any]) -> dict[str, Any]:
    for name, value in options.items():
        if isinstance(value, Mapping) and group not in value:
            raise InputError(f"{name} has no entry for a group. {unknown('group', group, value)}")
    return {name: v[group] if isinstance(v, Mapping) else v for name, v in options.items()}


def _solve_group(task: tuple[Hashable, EBNM, Estimates]) -> Solution:
    label, method, units = task
    try:
        return _solve(method, units)
    except InputError as error:
        raise InputError(f"In group {label!r}: {error}") from error
