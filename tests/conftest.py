import os
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

NOT_IN_DEBIAN = {"ebnm", "ashr", "horseshoe", "deconvolveR", "flashier", "ensembleBMA"}


def unavailable(reason):
    """Skip a test that lacks something. CI installs everything, so there it is a failure."""
    if os.environ.get("MIXSHRINK_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


@cache
def r_problem(package):
    from r_bridge.session import why_unavailable

    return why_unavailable(package)


def pytest_runtest_setup(item):
    for marker in item.iter_markers("r"):
        for package in ("base", *marker.args):
            if reason := r_problem(package):
                (pytest.skip if package in NOT_IN_DEBIAN else unavailable)(reason)


@pytest.fixture(scope="session")
def lacking():
    return unavailable


@pytest.fixture(scope="session")
def dataset():
    """Load a public data set that is already on disk. Tests never download."""
    from mixshrink import datasets

    def load(name):
        if not datasets.is_local(name):
            unavailable(f"{name} is not on disk: set MIXSHRINK_DATA to the folder that holds it")
        return datasets.load(name)

    return load
