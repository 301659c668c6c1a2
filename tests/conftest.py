import shutil
import signal
import sys
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

import arbordex

from tests import datasets
from tests.support import collection, served

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
collect_ignore = [] if sys.platform == "linux" else ["indexer/test_faults.py"]


def pytest_sessionstart():
    """A background job ignores Ctrl-C, and so would the commands that tests interrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_runtest_setup(item):
    if item.get_closest_marker("linux") and sys.platform != "linux":
        pytest.skip("needs Linux")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keep converted copies and sessions out of the cache of whoever runs the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def real():
    """Return the folder of a real collection, or skip the test."""

    def folder(name):
        try:
            return datasets.folder(name)
        except FileNotFoundError as error:
            pytest.skip(f"needs real data: {error}")

    return folder


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """An index of 48 synthetic neurons, large enough for searches to use the codes."""
    folder = tmp_path_factory.mktemp("built") / "index"
    neurons = collection()
    metadata = {
        neuron.name: {"family": neuron.name.split("-")[0], "lot": at % 3}
        for at, neuron in enumerate(neurons)
    }
    with arbordex.open(folder, create=True) as db:
        db.add(neurons[:40], metadata=metadata)
        db.add(neurons[40:], metadata=metadata)
    return folder


@pytest.fixture
def copied(built, tmp_path):
    """A copy of that index, which a test may change."""
    return shutil.copytree(built, tmp_path / "copy", ignore=shutil.ignore_patterns("sessions"))


@pytest.fixture(params=["embedded", "server"])
def reach(request):
    """Open a folder in this process, or through a real server, so that each test runs on both."""
    with ExitStack() as stack:

        def opened(folder, **options):
            embedded = stack.enter_context(arbordex.open(folder, create=True, **options))
            if request.param == "embedded":
                return embedded
            server = stack.enter_context(served(folder))
            return stack.enter_context(arbordex.connect(server.address))

        yield opened


@pytest.fixture
def db(reach, built):
    return reach(built)


@pytest.fixture
def empty(reach, tmp_path):
    return reach(tmp_path / "empty", step=3.0)
