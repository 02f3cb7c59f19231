"""Settings and fixtures of all tests."""

import gc
import socket

import pytest
from hypothesis import settings

# Imported first, since it limits the threads and keeps the environment as it is before MPI starts.
import tests.helpers.environment  # noqa: F401

pytest.register_assert_rewrite("tests.helpers.decks")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def spare_the_garbage_collector():
    """A run collects after each stage, which would walk through all objects of the test process each time."""
    gc.freeze()


@pytest.fixture(autouse=True)
def stay_offline(monkeypatch):
    """A test that unsets the mirror fails before it looks up any host."""
    look_up = socket.getaddrinfo

    def loopback_only(host, *arguments, **keywords):
        if host != "127.0.0.1":
            pytest.fail(f"A test tried to reach {host}.")
        return look_up(host, *arguments, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)


@pytest.fixture(scope="module")
def no_collection():
    """Collecting garbage between the stages takes longer than a small run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gc.collect", lambda *_: 0)
        yield


@pytest.fixture
def without_figures(monkeypatch):
    """The figures of a small run would take a third of its time."""
    monkeypatch.setattr("mlsmwf_hpc.output.results.Results.draw", lambda *_: None)


@pytest.fixture
def blank_figures(monkeypatch):
    """Drawing takes longer than all else in a small scan."""
    monkeypatch.setattr(
        "mlsmwf_hpc.output.figures.draw_scan", lambda scan, paths, *_: [path.write_text(scan["key"]) for path in paths]
    )
