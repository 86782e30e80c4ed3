"""A Gibbs sampler that has no funnel. A batch of chains moves as one array.

τ moves with θ and β integrated out, so it mixes as well at 0 as anywhere. Own variances have
log σ_i² ~ N(m, s²), and (m, s) is updated twice: given the log variances, which works when s is
large, and given their standardised values, which works when it is small (Yu and Meng 2011).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.parallel import runtime

VARIANCE_SD_PRIOR = 3.0
"""The scale of the half-normal prior on s. A flat one would be improper with few units."""

# Steps to a sweep, chosen so that τ and s mix about equally well.
_TAU_STEPS, _VARIANCE_STEPS = 3, 2


@dataclass(frozen=True, eq=False)
class ScaledUnits:
    """The units with data, on a scale where a typical variance of x is 1.

    x_i has variance `base`_i times 1, σ² or σ_i². `squares` are those within units, over the same
    rough value of σ² that `base` holds. `tau` is a rough value to scatter the chains around.
    """

    x: Floats
    base: Floats
    design: Floats
    n: Floats
    squares: Floats
    variances: Literal["known", "shared", "own"]
    tau: float


def run_chains(
    problem: ScaledUnits, warmup: int, draws: int, batch: tuple[int, int]
) -> dict[str, Floats]:
    """Draws as (chain, draw, ...). `batch` is the batch's number and how many chains it has."""
    number, chains = batch
    state = _Chains(problem, chains, np.random.default_rng([runtime().seed, 7, number]))
    for sweep in range(warmup):
        state.sweep(adapt=1 / np.sqrt(sweep + 1))
    kept = {name: np.empty((chains, draws, *v.shape[1:])) for name, v in state.values().items()}
    for draw in range(draws):
        state.sweep(adapt=0.0)
        for name, value in state.values().items():
            kept[name][:, draw] = value
    return kept


class _Chains:
    """The state, with a row for each chain. τ = `unit` · |sinh u|."""

    def __init__(self, problem: ScaledUnits, chains: int, rng: np.random.Generator) -> None:
        self.problem, self.rng, k = problem, rng, len(problem.x)
        self.unit = k**-0.25
        self.u = np.arcsinh(problem.tau / self.unit) + rng.standard_normal((chains, 1))
        self.step = np.full((chains, 1), 3 / np.sqrt(k))
        self.beta = np.zeros((chains, problem.design.shape[1]))
        self.m = rng.normal(0, 0.0 if problem.variances == "known" else 0.5, (chains, 1))
        self.s = rng.uniform(0.2, 1.5, (chains, 1))
        self.logs = self.m + (problem.variances == "own") * rng.normal(0, self.s, (chains, k))

    def values(self) -> dict[str, Floats]:
        found = {"prior_variance": self._tau2(self.u)[:, 0], "coefficients": self.beta}
        if self.problem.variances != "known":
            found["noise"] = np.exp(self.m[:, 0])
        if self.problem.variances == "own":
            found |= {"variance_sd": self.s[:, 0], "own": np.exp(self.logs)}
        return found

    def sweep(self, adapt: float) -> None:
        problem = self.problem
        variance = problem.base * np.exp(self.logs)
        self._move_tau(variance, adapt)
        self._draw_beta(variance)
        if problem.variances == "known":
            return
        squares = problem.squares + self._draw_error(variance) ** 2 / problem.base
        if problem.variances == "shared":
            self.m = self._draw_log_scale(squares)
            self.logs = self.m
            return
        for _ in range(_VARIANCE_STEPS):
            self._move_logs(squares)
            self._move_centred()
            self._move_standardised(squares)

    def _tau2(self, u: Floats) -> Floats:
        return (self.unit * np.sinh(u)) ** 2

    def _regress(self, u: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """The weights, and the precision and mean of β."""
        weight, design = 1 / (self._tau2(u) + variance), self.problem.design
        precision = (weight[:, None, :] * design.T) @ design
        totals = (weight * self.problem.x) @ design
        return weight, precision, np.linalg.solve(precision, totals[..., None])[..., 0]

    def _log_density(self, u: Floats, variance: Floats) -> Floats:
        weight, precision, beta = self._regress(u, variance)
        residual = self.problem.x - beta @ self.problem.design.T
        fit = (np.log(weight) - weight * residual**2).sum(axis=1) - np.linalg.slogdet(precision)[1]
        return fit[:, None] / 2 + np.logaddexp(u, -u)

    def _accepts(self, log_ratio: Floats) -> Bools:
        return log_ratio > -self.rng.standard_exponential(log_ratio.shape)

    def _move_tau(self, variance: Floats, adapt: float) -> None:
        """Random-walk Metropolis on u, whose density is smooth and even. Warm-up tunes the step."""
        height = self._log_density(self.u, variance)
        for _ in range(_TAU_STEPS):
            proposal = self.u + self.step * self.rng.standard_normal(self.u.shape)
            proposed = self._log_density(proposal, variance)
            taken = self._accepts(proposed - height)
            self.u, height = np.where(taken, proposal, self.u), np.where(taken, proposed, height)
            if adapt:
                self.step = np.minimum(self.step * np.exp(adapt * (taken - 0.44)), 5)

    def _draw_beta(self, variance: Floats) -> None:
        _, precision, beta = self._regress(self.u, variance)
        root = np.linalg.cholesky(precision).swapaxes(1, 2)
        self.beta = beta + np.linalg.solve(root, self.rng.normal(size=(*beta.shape, 1)))[..., 0]

    def _draw_error(self, variance: Floats) -> Floats:
        """θ − x."""
        tau2 = self._tau2(self.u)
        factor = variance / (tau2 + variance)
        shift = factor * (self.beta @ self.problem.design.T - self.problem.x)
        return self.rng.normal(shift, np.sqrt(factor * tau2))

    def _draw_log_scale(self, squares: Floats) -> Floats:
        total = squares.sum(axis=1, keepdims=True)
        return np.log(total / self.rng.chisquare(self.problem.n.sum(), total.shape))

    def _move_logs(self, squares: Floats) -> None:
        """Propose from a logistic at each conditional's mode: its tails outlast the target's."""
        mode, sd = log_variance_mode(self.problem.n, squares, self.m, self.s)

        def log_weight(logs: Floats) -> Floats:
            z = (logs - mode) / (0.6 * sd)
            target = self.problem.n * logs + squares * np.exp(-logs)
            return 2 * np.logaddexp(z / 2, -z / 2) - (target + ((logs - self.m) / self.s) ** 2) / 2

        proposal = self.rng.logistic(mode, 0.6 * sd)
        taken = self._accepts(log_weight(proposal) - log_weight(self.logs))
        self.logs = np.where(taken, proposal, self.logs)

    def _move_centred(self) -> None:
        k, centre = self.logs.shape[1], self.logs.mean(axis=1, keepdims=True)
        squares = ((self.logs - centre) ** 2).sum(axis=1, keepdims=True)
        proposal = np.sqrt(squares / self.rng.chisquare(k - 2, squares.shape))
        taken = self._accepts((self.s**2 - proposal**2) / (2 * VARIANCE_SD_PRIOR**2))
        self.s = np.where(taken, proposal, self.s)
        self.m = self.rng.normal(centre, self.s / np.sqrt(k))

    def _move_standardised(self, squares: Floats) -> None:
        """Move s with m integrated out, then draw m. s may change sign, which flips the others."""
        n, standard = self.problem.n, (self.logs - self.m) / self.s
        centred = standard - (standard @ n)[:, None] / n.sum()

        def height(s: Floats) -> Floats:
            total = (squares * np.exp(-s * centred)).sum(axis=1, keepdims=True)
            return -(n.sum() * np.log(total) + (s / VARIANCE_SD_PRIOR) ** 2) / 2

        step = 2.4 / np.sqrt((centred**2 @ n)[:, None] / 2 + VARIANCE_SD_PRIOR**-2)
        s, current = self.s, height(self.s)
        for _ in range(2):
            proposal = self.rng.normal(s, step)
            proposed = height(proposal)
            taken = self._accepts(proposed - current)
            s, current = np.where(taken, proposal, s), np.where(taken, proposed, current)
        self.m = self._draw_log_scale(squares * np.exp(-s * standard))
        self.logs, self.s = self.m + s * standard, np.abs(s)


def log_variance_mode(df: Floats, squares: Floats, m: Floats, s: Floats) -> tuple[Floats, Floats]:
    """The mode and Laplace sd of log σ² ~ N(m, s²), given `squares` ~ σ² χ²_df."""
    # The mode is m − s² df / 2 + W(e^t) for Lambert's W, and Newton's method finds log W from t.
    shift = m - s**2 * df / 2
    t = np.log(np.maximum(squares * s**2 / 2, 1e-300)) - shift
    log_w = np.where(t > 1, np.log(np.maximum(t, 1)), t - np.exp(np.minimum(t, 1)) / 3)
    for _ in range(3):
        w = np.exp(log_w)
        log_w -= (w + log_w - t) / (w + 1)
    return shift + t - log_w, s / np.sqrt(1 + np.exp(log_w))
