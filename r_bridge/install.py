"""What is installed, and the command that installs what is not. Nothing here starts R."""

import os
import re
import shutil
import subprocess
from importlib import metadata
from pathlib import Path

INSTALL_R = "sudo apt-get install r-base-dev (Debian, Ubuntu), or see https://www.r-project.org"
INSTALL_EXTRA = 'pip install ".[r]"'
INSTALL_FOR_OLD_R = 'pip install ".[r]" "rpy2-rinterface<3.6.5"'

# The newest rpy2 needs R_getVar, which older versions of R lack.
_CURRENT_R = (4, 5)
_IN_DEBIAN = {
    "lme4": "r-cran-lme4",
    "lmerTest": "r-cran-lmertest",
    "metafor": "r-cran-metafor",
    "limma": "r-bioc-limma",
    "mixsqp": "r-cran-mixsqp",
    "reticulate": "r-cran-reticulate",
}


def r_version() -> str | None:
    """The version of the R that rpy2 would embed: that of R_HOME, or else the one on the path."""
    home = os.environ.get("R_HOME")
    program = shutil.which("R", path=Path(home, "bin") if home else None)
    if program is None:
        return None
    try:
        done = subprocess.run([program, "--version"], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None
    found = re.search(r"\d+\.\d+\.\d+", done.stdout + done.stderr)
    return found.group() if found and done.returncode == 0 else None


def rpy2_version() -> str | None:
    try:
        return metadata.version("rpy2")
    except metadata.PackageNotFoundError:
        return None


def rpy2_command(r: str | None) -> str:
    """The pip command, run in a checkout, that gives an rpy2 which suits this version of R."""
    old = r is not None and tuple(map(int, r.split(".")[:2])) < _CURRENT_R
    return INSTALL_FOR_OLD_R if old else INSTALL_EXTRA


def package_command(package: str) -> str:
    if package == "limma":
        command = """Rscript -e 'install.packages("BiocManager"); BiocManager::install("limma")'"""
    else:
        command = f"""Rscript -e 'install.packages("{package}")'"""
    if package in _IN_DEBIAN:
        command += f" (on Debian or Ubuntu: sudo apt-get install {_IN_DEBIAN[package]})"
    return command


def diagnose(error: BaseException) -> str:
    """Why rpy2 did not start, and the fix."""
    r, rpy2 = r_version(), rpy2_version()
    if r is None:
        return (
            "This needs R, which is neither in R_HOME nor on the path. "
            f"Install it with: {INSTALL_R}. Then run: python -m r_bridge doctor"
        )
    fix = f"From a mixshrink checkout, run: {rpy2_command(r)}"
    if rpy2 is None or isinstance(error, ModuleNotFoundError):
        return f"This needs rpy2, which is not installed. {fix}"
    cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
    return f"rpy2 {rpy2} does not start on R {r} ({cause}). {fix}"
