"""What the bridge needs, what is there, and the command for each thing that is not."""

from dataclasses import dataclass

from r_bridge import install, session

# Each R package, with what it is used for.
PACKAGES = {
    "lme4": "lmer and glmer",
    "ebnm": "ebnm",
    "limma": "squeeze_var",
    "metafor": "rma",
    "horseshoe": "the horseshoe family of ebnm",
    "ensembleBMA": "the rainfall study",
    "reticulate": "calling mixshrink from R",
    "lmerTest": "tests only",
    "mixsqp": "tests and benchmarks only",
    "flashier": "tests and benchmarks only",
}


@dataclass(frozen=True)
class Finding:
    name: str
    state: str
    purpose: str = ""
    fix: str = ""

    def __str__(self) -> str:
        line = f"{self.name:<12} {self.state:<12} {self.purpose}".rstrip()
        return f"{line}\n    {self.fix}" if self.fix else line


def examine() -> list[Finding]:
    r, rpy2, problem = install.r_version(), install.rpy2_version(), session.why_unavailable()
    findings = [Finding("R", r or "missing", fix="" if r else f"Run: {install.INSTALL_R}")]
    if problem is None:
        findings.append(Finding("rpy2", rpy2 or "installed"))
        return findings + [_package(name, purpose) for name, purpose in PACKAGES.items()]
    if r is None:
        problem = "" if rpy2 else f"Once R is installed, run: {install.INSTALL_EXTRA}"
    findings.append(Finding("rpy2", rpy2 or "missing", fix=problem))
    return findings + [Finding(name, "not checked", use) for name, use in PACKAGES.items()]


def _package(name: str, purpose: str) -> Finding:
    if session.why_unavailable(name):
        return Finding(name, "missing", purpose, f"Run: {install.package_command(name)}")
    return Finding(name, session.version(name), purpose)
