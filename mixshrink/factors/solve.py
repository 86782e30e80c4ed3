"""`fit_factors`: check the input, run the ascent, and label the result."""

from dataclasses import replace
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from mixshrink.core.estimator import name_of
from mixshrink.data.columns import check_count
from mixshrink.errors import InputError, check_choice, counted, warn
from mixshrink.factors.ascent import Ascent
from mixshrink.factors.fit import FactorFit, Margin
from mixshrink.factors.matrix import Matrix
from mixshrink.factors.model import FactorModel, Side, State
from mixshrink.factors.reading import read_matrix
from mixshrink.factors.solvers import Solver
from mixshrink.io.frames import as_pandas, is_path
from mixshrink.io.notes import notes_of
from mixshrink.normal_means.family import Family
from mixshrink.normal_means.options import family
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.parallel import Runtime, single_blas_thread

Noise: TypeAlias = Literal["constant", "row", "column"]
FamilyChoice: TypeAlias = str | Family

MAX_ENTRIES = 10_000_000
"""The most that (rows + columns) × rank may reach. The fit holds about 16 arrays of that size."""


def fit_factors(
    matrix: Any,
    priors: FamilyChoice | tuple[FamilyChoice, FamilyChoice] = "point_normal",
    max_rank: int = 50,
    *,
    noise: Noise = "constant",
    backfit: bool = True,
    tolerance: float = 1.5e-8,
    max_sweeps: int = 2000,
    seed: int | None = None,
    progress: bool | None = None,
) -> FactorFit:
    """Factorise a matrix as Y = L Fᵀ + noise, with the data choosing the rank and the shrinkage.

    Each column of L and of F has its own prior, fitted by empirical Bayes (Wang and Stephens 2021;
    section 6 of Willwerscheid, Carbonetto and Stephens). Factors are added while they raise the
    evidence lower bound, then refined together, and removed if the bound is as high without them.

    Parameters
    ----------
    matrix
        An array, a table of numbers, or a SciPy sparse matrix, which is never made dense. NaN
        marks a missing cell. The cells that a sparse matrix does not store are observed zeros.
        Nothing is centred or scaled.
    priors
        A prior family of `ebnm`, or a pair: one for the loadings (rows) and one for the factors
        (columns). `"point_normal"` is sparse, `"point_exponential"` is non-negative, and
        `("point_exponential", "point_normal")` is semi-non-negative.
    max_rank
        The most factors to fit.
    noise
        One noise level, or one for each `"row"` or each `"column"`.
    backfit
        False stops after the greedy pass, which is quicker and fits less well.
    tolerance
        Stop when a sweep raises the bound by less than this for each observed cell.
    max_sweeps
        The most sweeps in one run of backfitting.
    seed, progress
        As in `shrink`. The seed sets where the search for each factor starts.

    Examples
    --------
    >>> import numpy as np
    >>> import mixshrink as ms
    >>> rng = np.random.default_rng(0)
    >>> signal = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 40))
    >>> ms.fit_factors(signal + rng.normal(size=(60, 40))).rank
    2
    """
    check_choice("noise", noise, get_args(Noise))
    max_rank, max_sweeps = check_count("max_rank", max_rank), check_count("max_sweeps", max_sweeps)
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise InputError(f"tolerance must lie between 0 and 1, such as 1e-8. Got {tolerance!r}.")
    runtime = Runtime(0 if seed is None else seed, None, progress)
    solvers = _solvers(priors)
    matrix = as_pandas(matrix) if is_path(matrix) else matrix
    data, *labels = read_matrix(matrix)
    max_rank = _checked_rank(max_rank, data.shape)
    data, kept, left_out = _without_zero_lines(data, noise)
    max_rank = min(max_rank, *data.shape)
    turn = slice(None, None, -1 if noise == "row" else 1)
    model = FactorModel.of(
        data.transposed if noise == "row" else data, solvers[turn], noise != "constant"
    )
    cells = int(model.counts.sum())
    ascent = Ascent(model, tolerance * cells, max_sweeps, np.random.default_rng([runtime.seed, 9]))
    with runtime.active(), single_blas_thread, np.errstate(all="ignore"):
        state = ascent.run(max_rank, bool(backfit))
    if not ascent.converged:
        warn(f"The factors did not converge in {max_sweeps:,} sweeps. Raise max_sweeps.")
    shares = _shares(model, state)
    order = np.argsort(-shares, kind="stable")
    sides = [side.take(order.tolist()) for side in (state.rows, state.columns)[turn]]
    rows, columns = map(_margin, labels, kept, sides, solvers)
    return FactorFit(
        rows,
        columns,
        noise,
        np.where(model.counts > 0, state.precision**-0.5, np.nan)
        if noise != "constant"
        else np.array([state.precision**-0.5]),
        shares[order],
        np.array(ascent.history),
        cells,
        ascent.converged,
        (*notes_of(matrix), *left_out, *_notes(model, state, max_rank)),
    )


def _solvers(priors: Any) -> tuple[Solver, ...]:
    pair = priors if isinstance(priors, tuple | list) else (priors, priors)
    if len(pair) != 2:
        raise InputError("priors takes one family, or two: for the loadings and for the factors.")
    return tuple(Solver(family(choice)) for choice in pair)


def _checked_rank(max_rank: int, shape: tuple[int, int]) -> int:
    max_rank = min(max_rank, *shape)
    if max_rank * sum(shape) > MAX_ENTRIES:
        room = MAX_ENTRIES // sum(shape)
        raise InputError(
            f"Up to {counted(max_rank, 'factor')} of a {shape[0]:,} × {shape[1]:,} matrix pass the "
            f"limit of {MAX_ENTRIES:,} loadings and factor values. "
            + (f"Set max_rank to {room} or less." if room else "Fit fewer rows or columns.")
        )
    return max_rank


def _shares(model: FactorModel, state: State) -> Floats:
    """Each factor's expected sum of squares, as a share of all of those and the noise's."""
    left, right = ((s.mean**2 + s.variance).sum(axis=1) for s in (state.rows, state.columns))
    noise = model.matrix.shape[0] * np.sum((model.counts > 0) / state.precision)
    return left * right / (left @ right + noise)


def _without_zero_lines(data: Matrix, noise: Noise) -> tuple[Matrix, list[Bools], list[str]]:
    """The matrix less its rows and columns of zeros, which of each were kept, and notes.

    They have no noise. If they shared a noise level with the others they would drag it down, and
    the real noise would be fitted as factors.
    """
    kept, notes = [], []
    for line in ("row", "column"):
        constant, zero = data.constant_rows()
        dropped = zero & (noise != line) & (np.sum(~zero) >= 2)
        if noise != line and np.mean((constant & ~zero)[~dropped]) > 0.1 and not constant.all():
            warn(
                f"{counted(int(np.sum(constant & ~zero)), line)} of the matrix hold one value "
                "throughout. That drags the noise level down, and noise may be fitted as factors. "
                f'Remove them, or set noise="{line}".'
            )
        if dropped.any():
            notes.append(f"{counted(int(dropped.sum()), line)} of zeros took no part in the fit.")
            data = data.take_rows(~dropped)
        kept.append(~dropped)
        data = data.transposed
    if data.dense:
        data = replace(data, values=np.ascontiguousarray(data.values))
    return data, kept, notes


def _margin(labels: Any, kept: Bools, side: Side, solver: Solver) -> Margin:
    mean, sd = np.zeros((2, len(side.mean), len(kept)))
    mean[:, kept], sd[:, kept] = side.mean, np.sqrt(side.variance)
    priors = tuple(solver.prior(state) for state in side.states)
    return Margin(labels, mean, sd, name_of(solver.family), priors)


def _notes(model: FactorModel, state: State, max_rank: int) -> tuple[str, ...]:
    notes = []
    if state.rank == 0:
        notes.append("No factor stands out from the noise.")
    if state.rank == max_rank < min(model.matrix.shape):
        notes.append(f"The fit stopped at max_rank = {max_rank}. The data may hold more factors.")
    if np.any((state.precision * model.floor > 0.999) & (model.counts > 0)):
        notes.append(
            "Some of the data is fitted exactly, so its noise level was held at a floor, on which "
            "the bound depends."
        )
    return tuple(notes)
