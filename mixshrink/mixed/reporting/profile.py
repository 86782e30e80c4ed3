"""Profile-likelihood intervals.

A limit is the extreme of a parameter over the region where the deviance is within χ²₁ of its
minimum. Solving that directly needs no grid, and works for any function of the solvers' parameters.

A linear model's criterion has β and σ profiled out, so one more coordinate t puts back the one in
question. σ = σ̂ exp(t) adds n (exp(−2t) − 1 + 2t), and β_j = β̂_j + t sd adds n log(1 + t² / n).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixshrink.errors import InputError, check_choice, warn
from mixshrink.mixed.families import FAMILIES
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.likelihood.criterion import by_factor
from mixshrink.mixed.likelihood.newton import Point
from mixshrink.mixed.likelihood.search import minimise
from mixshrink.mixed.model import MixedModel, numerical_care
from mixshrink.mixed.parameters import reported
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import single_blas_thread

_STEP = 1e-5
# A search that ends this far inside the region has met the end of the parameter's own range.
_SLACK = 1e-2
# Less curvature than this is a plateau, as where a correlation or a chance has run off to 0.
_PLATEAU = 0.05
_FLATTEST = 0.5
# Each round of a search keeps within one of these of its start, as the deviance is far from
# quadratic a long way out.
_REACHES = (4.0, 8.0, 32.0, 128.0)


def profile(fit: Inference, level: float, wanted: str | Sequence[str] | None) -> pd.DataFrame:
    with numerical_care(), single_blas_thread:
        surface = _Surface(fit, float(ndtri((1 + level) / 2)))
        names = surface.names
        chosen = names if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
        for name in chosen:
            check_choice("parameter", name, names)
        places = [names.index(name) for name in chosen] if wanted else range(len(chosen))
        rows = [(surface.estimates[j], *surface.limits(j)) for j in places]
    table = pd.DataFrame(rows, pd.Index(chosen, name="parameter"), ["estimate", "lower", "upper"])
    if len(failed := table.index[table[["lower", "upper"]].isna().any(axis=1)]):
        warn(f"The profile found no limit for {', '.join(failed)}. Try bootstrap().")
    return table


class _Target(NamedTuple):
    """One parameter. A power of it is smooth where it meets its boundary."""

    place: int
    power: int


class _Surface:
    """The deviance above its minimum, in coordinates where it is about half the squared length."""

    def __init__(self, fit: Inference, z: float) -> None:
        fit.require_exact("A profile")
        problem = fit.model.problem
        self.model = MixedModel(replace(problem, reml=False)) if problem.reml else fit.model
        self.is_linear, self.cut = problem.is_linear, z**2
        best, converged = fit.point, fit.estimates.converged
        if problem.reml and converged:
            outcome = minimise(self.model.criterion, fit.term_roots)
            best, converged = outcome.point, outcome.converged
        if not converged:
            raise InputError("This fit did not reach a maximum, so its likelihood has no profile.")
        self.centre = Point(self.model.criterion, best.roots, best.free)
        self.fixed = len(self.model.design.names[problem.shown])
        self._least, self._limits = 0.0, dict[int, tuple[float, float]]()
        self._least, named = self._named(self.centre, 0.0)
        self.names, self.estimates = [name for name, _ in named], np.array([v for _, v in named])
        hessian = self.centre.hessian(central=True) if self.centre.size else np.empty((0, 0))
        curvature, directions = np.linalg.eigh(hessian)
        self._axes = directions / np.sqrt(np.maximum(curvature, _FLATTEST))
        size = self.centre.size + self.is_linear
        # On a boundary the slopes vanish, so a search starts a little to the side.
        self._asides = list(0.2 * np.random.default_rng(0).normal(size=(4, size)) / np.sqrt(size))
        flat = np.eye(size)[: len(curvature)][curvature < _PLATEAU][:3]
        self._shores = [shore for way in (*flat, *-flat) for shore in self._shore(way)]

    def limits(self, j: int) -> tuple[float, float]:
        if j not in self._limits:
            self._limits[j] = self._both_limits(j)
        return self._limits[j]

    def _both_limits(self, j: int) -> tuple[float, float]:
        name = self.names[j] if j >= self.fixed else ""
        if name.startswith("cor(") and any(self.limits(k)[0] == 0 for k in self._sds_of(j)):
            return -1.0, 1.0
        is_sd, dispersion = name.startswith(("sd(", "sigma")), None
        if name == "dispersion":
            dispersion = FAMILIES[self.model.problem.family].dispersion
        target = _Target(j, 2 if is_sd else -1 if dispersion and dispersion.inverted else 1)
        ends = []
        for way in (-1, 1):
            value, at_end = self._extreme(target, way)
            if at_end and name.startswith(("cor(", "rho")):
                value = np.round(value, 3)
            elif at_end:
                value = 0.0 if way < 0 and (is_sd or dispersion) else way * np.inf
            ends.append(np.float64(value) ** (1 / target.power))
        return (ends[0], ends[1]) if target.power > 0 else (ends[1], ends[0])

    def _sds_of(self, j: int) -> list[int]:
        """The places of the two standard deviations behind a correlation."""
        start = self.fixed
        for term in self.model.matrices.terms:
            pairs = np.column_stack(np.triu_indices(term.width, 1))
            if j < start + term.width + len(pairs):
                return (start + pairs[j - start - term.width]).tolist()
            start += term.width + len(pairs)
        return []

    def _extreme(self, target: _Target, way: int) -> tuple[float, bool]:
        """The furthest value one way, and whether it lies inside the region."""
        here = self.estimates[target.place] ** target.power
        if way < 0 and target.power != 1 and here == 0:
            return 0.0, True
        on_boundary = any(not sds.all() for sds in self.centre.sds) or here == 0
        found = [end for shore in self._shores for end in self._search_from(shore, target, way)]
        enough = len(found) + (3 if on_boundary else 1)
        for aside in self._asides:
            found += self._search_from(aside, target, way) if len(found) < enough else []
        return max(found, key=lambda end: way * end[0], default=(np.nan, False))

    def _shore(self, direction: Floats) -> list[Floats]:
        """Where a plateau ends in this direction, if it does. Its slope cannot show that."""
        target, near, far = _Target(len(self.names) - 1, 1), 0.0, 32.0
        if self._at(far * direction, target)[0] < self.cut / 8:
            return []
        for _ in range(10):
            middle = (near + far) / 2
            is_flat = self._at(middle * direction, target)[0] < self.cut / 8
            near, far = (middle, far) if is_flat else (near, middle)
        return [near * direction + self._asides[0] / 4]

    def _search_from(self, inner: Floats, target: _Target, way: int) -> list[tuple[float, bool]]:
        """Go up the parameter's slope to about the edge of the region, and search from there."""
        radius, slope = np.sqrt(2 * self.cut), self._slopes(inner, target)[1]
        if not (length := float(np.linalg.norm(slope))) > 0:
            return []
        step = way * radius * slope / length
        for _ in range(8):
            excess, value = self._at(inner + step, target)
            if excess < 1.5 * self.cut:
                break
            step = step * max(np.sqrt(self.cut / excess), 0.4)
        change = abs(value - self.estimates[target.place] ** target.power)
        return self._search(inner + step, target, way * radius**2 / max(change, 1e-3 * length))

    def _search(self, start: Floats, target: _Target, scale: float) -> list[tuple[float, bool]]:
        from scipy.optimize import minimize

        values: dict[bytes, Floats] = {}
        slopes: dict[bytes, Floats] = {}

        def at(y: Floats) -> Floats:
            if (key := y.tobytes()) not in values:
                values[key] = self._at(y, target)
            return values[key]

        def slope(y: Floats) -> Floats:
            if (key := y.tobytes()) not in slopes:
                slopes[key] = self._slopes(y, target)
            return slopes[key]

        # A variance grows far faster than the deviance does, so the objective is its asinh.
        origin, knee = at(start)[1], 2 * self.cut

        def gain(y: Floats) -> float:
            return scale * (at(y)[1] - origin) / knee

        inside = {
            "type": "ineq",
            "fun": lambda y: self.cut - at(y)[0],
            "jac": lambda y: -slope(y)[0],
        }
        for reach in _REACHES:
            end = minimize(
                lambda y: -knee * np.arcsinh(gain(y)),
                start,
                jac=lambda y: -scale * slope(y)[1] / np.hypot(1, gain(y)),
                method="SLSQP",
                bounds=np.column_stack([start - reach, start + reach]),
                constraints=inside,
                options={"ftol": 1e-6, "maxiter": 60 + 3 * len(start)},
            )
            is_held_back, start = np.abs(end.x - start).max() > 0.999 * reach, end.x
            if not is_held_back:
                break
        excess, value = at(end.x)
        if not end.success or not excess < self.cut + 1e-4 or np.isnan(value):
            return []
        return [(float(value), bool(excess < self.cut - _SLACK))]

    def _slopes(self, y: Floats, target: _Target) -> Floats:
        """Of the deviance and of the parameter."""
        steps = _STEP * np.eye(len(y))
        if self.is_linear:
            here = self._at(y, target)
            return np.array([self._at(y + h, target) - here for h in steps]).T / _STEP
        values = [self._value(self._point(y + h), target) for h in (0 * y, *steps)]
        try:
            of_deviance = self.centre.gradient(self._axes @ y) @ self._axes
        except np.linalg.LinAlgError:
            of_deviance = y
        return np.array([of_deviance, (np.array(values[1:]) - values[0]) / _STEP])

    def _point(self, y: Floats) -> Point:
        return self.centre.moved(self._axes @ y[: self.centre.size])

    def _at(self, y: Floats, target: _Target) -> Floats:
        """The deviance and the parameter. Where there is no deviance, a large one stands in."""
        point, n = self._point(y), len(self.model.y)
        if not self.is_linear:
            return np.array([min(point.deviance - self._least, 1e6), self._value(point, target)])
        try:
            if target.place >= self.fixed:
                t = y[-1] / np.sqrt(4 * n)
                excess, named = self._named(point, t)
                value = named[target.place][1] ** target.power
                return np.array([excess + n * (np.expm1(-2 * t) + 2 * t), value])
            roots = by_factor(point.criterion.terms, point.exact_roots)
            solution, t = point.criterion.solution(roots, point.free), y[-1] / np.sqrt(2)
        except np.linalg.LinAlgError:
            return np.array([1e6, self.estimates[target.place] ** target.power])
        row = self.model.matrices.fixed_basis[target.place]
        value = row @ solution.beta + t * np.sqrt(row @ solution.covariance @ row)
        return np.array([solution.deviance - self._least + n * np.log1p(t**2 / n), value])

    def _value(self, point: Point, target: _Target) -> float:
        criterion, p = point.criterion, len(self.model.matrices.x)
        beta, extras = np.split(point.free, [p])
        beta = beta / criterion.pack(np.ones(p), extras)[:p]
        named = reported(self.model, beta, point.exact_roots, 1.0, extras)
        return np.float64(named[target.place][1]) ** target.power

    def _named(self, point: Point, t: float) -> tuple[float, list[tuple[str, float]]]:
        roots = point.exact_roots
        solution = point.criterion.solution(by_factor(point.criterion.terms, roots), point.free)
        named = reported(
            self.model, solution.beta, roots, solution.sigma * np.exp(t), solution.extras
        )
        return solution.deviance - self._least, named
