import os

import pytest
from helpers import SHARED
from hypothesis import HealthCheck, settings

import rmaccess

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    # Compiling here, once, keeps it out of every worker and every test's timeout.
    if "PYTEST_XDIST_WORKER" not in os.environ:
        rmaccess.make_decoder(rmaccess.Format()).prepare()


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.get_closest_marker("slow"))


@pytest.fixture
def vectors():
    if not SHARED.is_dir():
        pytest.skip("the independent vectors are not beside this checkout")
    return SHARED


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
