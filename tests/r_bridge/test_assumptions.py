"""What R, rpy2 and R's packages do that the bridge has to allow for."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
import r_bridge
from r_bridge import session
from r_bridge.report import close, excused, optimum

META = """function(test, level, scaled) {
    set.seed(1)
    d <- data.frame(y = rnorm(8), v = runif(8, 0.05, 0.2), z = rnorm(8))
    if (scaled) metafor::rma(y, v, scale = ~z, data = d, test = test, level = level)
    else metafor::rma(y, v, data = d, test = test, level = level)
}"""
SIGNALLED = """function(number, seconds) {
    system(paste0("(sleep 0.2; kill -", number, " ", Sys.getpid(), ")"), wait = FALSE)
    end <- Sys.time() + seconds
    while (Sys.time() < end) tryCatch(solve(diag(3)), error = identity)
    "finished"
}"""


@pytest.mark.r("metafor")
@pytest.mark.parametrize(
    ("test", "level", "scaled"),
    [("z", 80, False), ("knha", 95, False), ("t", 90, False), ("z", 95, True), ("knha", 99, True)],
)
def test_metafors_intervals_survive_conversion_and_saving(test, level, scaled, tmp_path):
    model = session.call_raw(META, test=test, level=level, scaled=scaled)
    ends = session.call("function(m) with(metafor::blup(m), cbind(pi.lb, pi.ub))", m=model)
    fit = r_bridge.from_r(model)
    fit.save(tmp_path / "m.fit")
    for ours in (fit, ms.load(tmp_path / "m.fit")):
        assert ours.level == level / 100
        assert_allclose(ours.table[["lower", "upper"]], ends, rtol=1e-9)
        assert ours.summary()
    assert (fit.prior is None) == scaled


@pytest.mark.r("lme4")
def test_lme4_is_told_to_find_derivatives():
    """Those of 1.1-38 and later skip them in large models unless asked."""
    rng = np.random.default_rng(0)
    data = {"g": np.arange(60) // 6, "y": rng.integers(0, 2, 60)}
    session.call(
        """function() {
            suppressMessages(trace("glmerControl", where = asNamespace("lme4"), print = FALSE,
                quote(options(asked = !missing(calc.derivs) && calc.derivs))))
        }"""
    )
    try:
        r_bridge.glmer("y ~ (1 | g)", data, "binomial")
    finally:
        session.call('function() untrace("glmerControl", where = asNamespace("lme4"))')
    assert session.call('function() getOption("asked")')[0]


@pytest.mark.r("lme4")
def test_a_diagonal_term_of_lme4_2_converts():
    model = session.call_raw(
        """function() {
            model <- lme4::lmer(Reaction ~ Days + (Days || Subject), lme4::sleepstudy)
            attr(model@frame, "formula") <- Reaction ~ Days + diag(Days | Subject)
            model
        }"""
    )
    assert r_bridge.from_r(model).varcorr["Subject"].iloc[0, 1] == 0


def test_standard_errors_are_not_better_at_the_same_optimum():
    agreeing, errors = close("fixed effects", 1, 1, 0.01), close("standard errors", 1.13, 1, 0.01)
    moved = replace(agreeing, verdict="disagree", ours=2)

    def verdict(estimates, gain):
        return excused([estimates, errors], optimum("", gain, 0, 1e-7))[1].verdict

    assert [verdict(agreeing, 1e-6), verdict(agreeing, 1), verdict(moved, 1e-6)] == ["disagree"] * 3
    assert verdict(moved, 1) == "better"


@pytest.mark.r
@pytest.mark.skipif(os.name == "nt", reason="needs kill")
def test_ctrl_c_stops_r_unless_the_users_handler_lets_it_go_on():
    session.require()
    before, seen = signal.signal(signal.SIGINT, signal.default_int_handler), []
    try:
        start = time.perf_counter()
        with pytest.raises(KeyboardInterrupt):
            session.call(SIGNALLED, number="INT", seconds=60)
        assert time.perf_counter() - start < 60
        assert session.call("function() sum(sapply(1:5000, abs))")[0] == 5000 * 5001 / 2
        signal.signal(signal.SIGINT, lambda number, _: seen.append(number))
        assert session.call(SIGNALLED, number="INT", seconds=1)[0] == "finished"
        assert seen == [signal.SIGINT]
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.r
def test_starting_r_keeps_the_users_handler():
    script = (
        "import signal; from r_bridge import session; signal.signal(signal.SIGINT, print); "
        "session.require(); assert signal.getsignal(signal.SIGINT) is print"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
