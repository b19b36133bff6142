import os

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from support import DATA

import harqsim
from harqsim.cli import cli

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a harqsim command in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*args, status=0):
        words = args[0].split() + [str(arg) for arg in args[1:]]
        result = CliRunner().invoke(cli, words, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture(scope="session")
def lte():
    """R = 3.75, 6.25 %, 8 iterations, LTE's labelling."""
    return harqsim.load(DATA / "lte/rate-3.75_offset-6.25.h5")


@pytest.fixture(scope="session")
def full(request):
    return request.config.getoption("--full")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the longest tests, such as those on clusters")
    parser.addoption(
        "--full", action="store_true", help="run the statistical tests at the sizes that the manual quotes"
    )


def pytest_collection_modifyitems(config, items):
    if not (config.getoption("--slow") or config.getoption("--full")):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
