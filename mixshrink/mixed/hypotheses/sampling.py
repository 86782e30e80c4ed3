"""The sampling distribution of the fixed effects, and the test of Lβ = c that rests on it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from mixshrink.errors import InputError
from mixshrink.formula import rank
from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.hypotheses import kenward_roger
from mixshrink.mixed.inference import Inference, satterthwaite_df, wald_table
from mixshrink.mixed.matrices import undo
from mixshrink.numerics.arrays import Floats

Method: TypeAlias = Literal["satterthwaite", "kenward_roger", "wald"]
METHODS = ("satterthwaite", "kenward_roger", "wald")


class Test(NamedTuple):
    """`statistic` is F, or χ² if `den_df` is infinite."""

    df: int
    den_df: float
    statistic: float
    p: float


@dataclass(frozen=True, eq=False)
class Sampling:
    """Rows of L act on β on the solvers' scale. They may go on to act on a family's extras.

    Attributes
    ----------
    covariance
        Of β̂ and then of a family's extras.
    plain
        The same with the variance parameters taken as known.
    slopes
        How `plain` changes with each of some uncorrelated variance parameters whose sd is 1.
    """

    fit: Inference
    method: str
    covariance: Floats
    plain: Floats
    slopes: Floats

    @classmethod
    def of(cls, fit: Inference, method: str) -> Self:
        if fit.family is not None:
            if method == "kenward_roger":
                raise InputError(
                    "Kenward–Roger is for linear models. Leave the method out for Wald tests, or "
                    "compare nested fits with small.anova(large)."
                )
            joint = _joint_covariance(fit)
            return cls(fit, "wald", joint, joint, np.empty((0, *joint.shape)))
        plain = fit.solution.covariance
        if method == "wald" or not plain.size:
            return cls(fit, method, plain, plain, np.empty((0, *plain.shape)))
        if method == "satterthwaite":
            return cls(fit, method, plain, plain, fit.covariance_slopes)
        if not fit.model.problem.reml:
            raise InputError(
                'Kenward–Roger needs a fit by REML. Refit so, or use method="satterthwaite".'
            )
        covariance, slopes = kenward_roger.adjusted(fit)
        return cls(fit, method, covariance, plain, slopes)

    def table(self, estimate: pd.Series, rows: Floats, level: float) -> pd.DataFrame:
        """A t test and an interval for each estimate, whose gradient is its row."""
        rows = np.pad(rows, ((0, 0), (0, len(self.plain) - rows.shape[1])))
        sd = np.sqrt(np.maximum(np.sum(rows @ self.covariance * rows, axis=1), 0))
        df = satterthwaite_df(rows, self.plain, self.slopes)
        return wald_table(estimate, sd, np.where(estimate.isna(), np.nan, df), level)

    def test(self, rows: Floats, value: Floats | float = 0.0) -> Test:
        """Of Lβ = value, where the rows of L are independent."""
        q, p = rows.shape
        if not q:
            return Test(0, np.nan, np.nan, np.nan)
        amounts, directions = np.linalg.eigh(self.covariance[:p, :p])
        root = rows @ directions * np.sqrt(np.maximum(amounts, 0))
        upper = np.linalg.qr(root.T)[1]
        chisq = float(np.sum(np.linalg.solve(upper.T, rows @ self.fit.beta - value) ** 2))
        if self.method == "wald":
            return Test(q, np.inf, chisq, float(chdtrc(q, chisq)))
        if self.method == "kenward_roger":
            den_df, scale = self._matched_f(rows)
        else:
            principal = np.linalg.svd(root, full_matrices=False)[0].T @ rows
            den_df, scale = _pooled(satterthwaite_df(principal, self.plain, self.slopes)), 1.0
        statistic = scale * chisq / q
        return Test(q, den_df, statistic, float(fdtrc(q, den_df, statistic)))

    def _matched_f(self, rows: Floats) -> tuple[float, float]:
        """Kenward and Roger's m and λ, which give λF the mean and variance of an F(q, m)."""
        q, root = len(rows), np.linalg.cholesky(self.plain)
        rows = np.linalg.solve(root.T, np.linalg.qr((rows @ root).T)[0]).T
        slopes = rows @ self.slopes @ rows.T
        a1, a2 = np.sum(np.trace(slopes, axis1=1, axis2=2) ** 2), np.sum(slopes**2)
        # One variance scales the whole hypothesis, as in a balanced design, and F is exact.
        if a1 > q * a2 * (1 - 1e-9):
            return float(2 * q / a2), 1.0
        b, g = (a1 + 6 * a2) / (2 * q), ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        rho = ((1 - a2 / q) / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (q * (1 - c3 * b))
        m = 4 + (q + 2) / (q * rho - 1)
        scale = m * (1 - a2 / q) / (m - 2)
        # With next to no information on the variances, no F has those moments.
        return (float(m), float(scale)) if m > 0 and scale > 0 else (np.nan, np.nan)


def _pooled(df: Floats) -> float:
    """The denominator of the F that has the mean of the squared t's (Fai and Cornelius)."""
    if np.ptp(df) < 1e-4 * df.min():
        return float(df.mean())
    return 2.0 if df.min() <= 2 else float(2 + 1 / np.mean(1 / (df - 2)))


def _joint_covariance(fit: Inference) -> Floats:
    estimates = fit.estimates
    joint = estimates.vcov.to_numpy() if estimates.joint is None else estimates.joint
    basis = stacks.block_diagonal([fit.model.matrices.fixed_basis, np.eye(len(fit.extras))])
    return undo(basis, undo(basis, joint).T)


def independent_rows(rows: Floats, value: Floats) -> tuple[Floats, Floats]:
    """The same hypothesis without the rows that follow from others."""
    kept = rank.independent(rows)
    if rank.independent(np.column_stack([rows, value])).sum() > kept.sum():
        raise InputError("The rows of this hypothesis contradict each other. Check their values.")
    return rows[kept], value[kept]
