from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.report import NO_SHARED_DATA, SHARED_DATA

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")

# While one worker compiles all kernels, the other takes tests that need none, or few. Only on an
# empty cache, too, can the test of precompiling see that a kernel was left out.
_FIRST = ("tests/test_precompiling.py", "tests/io/", "tests/gui/map/", "tests/gui/")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [*map(item.nodeid.startswith, _FIRST), True].index(True))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public instrument files, which the project may not carry."""
    if not SHARED_DATA.is_dir():
        pytest.skip(NO_SHARED_DATA)
    return SHARED_DATA


@pytest.fixture(autouse=True, scope="session")
def _private_user_folders(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GCXGC_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("GCXGC_STATE_DIR", str(tmp_path_factory.mktemp("state")))
        patch.setenv("GCXGC_PRECOMPILE", "0")
        yield


@pytest.fixture
def gcxgc(capsys):
    """Run the command line in this process."""
    from napari_gcxgc.cli.app import main

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return SimpleNamespace(status=status, out=captured.out, err=captured.err)

    return run
