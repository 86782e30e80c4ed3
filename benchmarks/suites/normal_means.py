"""Every prior family beside R's ebnm: the fit, and the posterior means and standard deviations."""

from collections.abc import Iterator

import numpy as np

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed
from mixshrink.normal_means.family import FAMILIES
from mixshrink.numerics.arrays import Floats

SMALL, LARGE = 1000, 100_000
# R takes these only with equal standard errors.
EQUAL_ERRORS = {"horseshoe", "deconvolver"}
# R needs minutes for the horseshoe at the full size, so both run on a fiftieth of it.
REDUCED = {"horseshoe": 50}
NOT_MAXIMUM_LIKELIHOOD = {"ash", "deconvolver", "flat"}

# Timed inside R, so that passing the data is not counted.
_EBNM = """function(x, s, family, repeats) {
    if (all(s == s[1])) s <- s[1]
    seconds <- Inf
    for (i in seq_len(repeats)) {
        start <- Sys.time()
        fit <- suppressMessages(suppressWarnings(ebnm::ebnm(x, s, prior_family = family)))
        seconds <- min(seconds, as.numeric(Sys.time() - start, units = "secs"))
        if (seconds > 1) break
    }
    list(seconds = seconds, loglik = as.numeric(fit$log_likelihood), mean = fit$posterior$mean)
}"""


def point_t(family: str, n: int) -> tuple[Floats, Floats, Floats]:
    """True levels from the paper's 0.8 δ₀ + 0.2 t₅(0, 1.5), observations and standard errors."""
    rng = np.random.default_rng(0)
    truth = (rng.random(n) < 0.2) * 1.5 * rng.standard_t(5, n)
    s = np.ones(n) if family in EQUAL_ERRORS else np.sqrt(1 + rng.exponential(size=n))
    return truth, rng.normal(truth, s), s


def ours(family: str, n: int, repeats: int = 3) -> tuple[float, float, float]:
    """Seconds, the log-likelihood, and the root mean squared error."""
    truth, x, s = point_t(family, n)

    def solve() -> tuple[float, Floats, Floats]:
        fit = ms.ebnm(x, s, family)
        return fit.loglik, fit.estimate.to_numpy(), fit.sd.to_numpy()

    seconds, (loglik, mean, _) = timed(solve, repeats)
    return seconds, loglik, float(np.sqrt(np.mean((mean - truth) ** 2)))


def theirs(family: str, n: int) -> tuple[float, float, float] | None:
    from r_bridge import session

    needed = ["ebnm", "horseshoe"] if family == "horseshoe" else ["ebnm"]
    if any(map(session.why_unavailable, needed)):
        return None
    truth, x, s = point_t(family, n)
    found = session.call(_EBNM, x=x, s=s, family=family, repeats=3)
    # For this one family R reports (n/2) log 2 too much.
    excess = n / 2 * np.log(2) if family == "generalized_binary" else 0
    error = float(np.sqrt(np.mean((found["mean"] - truth) ** 2)))
    return float(found["seconds"][0]), float(found["loglik"][0] - excess), error


def scaling(family: str, n: int) -> float:
    """The time at ten times the size, over the time."""
    seconds = ours(family, n)[0]
    return ours(family, 10 * n, 1 if seconds > 0.15 else 3)[0] / seconds


def compared(family: str, n: int) -> tuple[float, float | None, str, bool]:
    """Our seconds, R's, the accuracy in words, and whether ours is as accurate."""
    seconds, loglik, error = ours(family, n)
    if (peer := theirs(family, n)) is None:
        return seconds, None, f"RMSE {error:.4f}", False
    if family in NOT_MAXIMUM_LIKELIHOOD:
        return seconds, peer[0], f"RMSE {error:.4f} (R {peer[2]:.4f})", error < 1.001 * peer[2]
    slack = 0.1 if FAMILIES[family][0] == "grid" else 1e-3
    return (
        seconds,
        peer[0],
        f"log-likelihood {loglik - peer[1]:+.2g} on R",
        loglik > peer[1] - slack,
    )


def large_row(family: str, n: int) -> Row:
    size, times = n // REDUCED.get(family, 1), 20 if FAMILIES[family][0] == "grid" else 3
    seconds, peer, accuracy, accurate = compared(family, size)
    growth, megabytes = in_fresh_process(scaling, family, n)
    scales = growth <= 12 and megabytes < 2000
    return Row(
        f"ebnm {family}, n = {size:,}",
        seconds,
        accuracy,
        "ebnm" if peer else "",
        peer,
        megabytes,
        growth,
        f"{times}× faster; under 2 GB; growth at most 12",
        None if peer is None else bool(accurate and scales and peer >= times * seconds),
    )


def small_row(family: str, n: int) -> Row:
    seconds, peer, accuracy, accurate = compared(family, n)
    met = None if peer is None else bool(accurate and seconds <= peer)
    task = f"ebnm {family}, n = {n:,}"
    return Row(task, seconds, accuracy, "ebnm" if peer else "", peer, target="no slower", met=met)


def run() -> Iterator[Row]:
    for family in FAMILIES:
        yield large_row(family, LARGE)
    for family in FAMILIES:
        if family not in NOT_MAXIMUM_LIKELIHOOD:
            yield small_row(family, SMALL)
