"""Fixtures that all tests share."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from bursts import clean, fmt  # noqa: F401
from companion import companion  # noqa: F401
from gnuradio.paffma import _native
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parents[1]

# A shell's background job ignores Ctrl-C, and would pass that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(params=_native.vector_paths())
def vector_path(request):
    """Runs a test once on each vector path of this processor."""
    _native.use_vector_path(request.param)
    yield request.param
    _native.use_vector_path(_native.vector_paths()[0])


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return ROOT


@pytest.fixture(scope="session")
def paffma_command():
    """The words that start the `paffma` executable."""
    return [sys.executable, str(ROOT / "apps" / "paffma")]


@pytest.fixture
def cli(paffma_command, tmp_path):
    """Runs `paffma` in a scratch folder, checks its exit status, and gives the process."""

    def run(*words, status=0):
        done = subprocess.run(
            [*paffma_command, *map(str, words)],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        assert "internal error" not in done.stderr
        return done

    return run
