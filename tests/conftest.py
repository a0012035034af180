import importlib.util
import os
import signal

import pytest

os.environ["LRSDP_RAISE_FAULTS"] = "1"  # so that the way round a fault hides no bug


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Some platforms have no Ipopt wheel. Where it is installed, nothing is skipped."""
    try:
        return (yield)
    except ImportError as error:
        if "cyipopt" in str(error) and importlib.util.find_spec("cyipopt") is None:
            pytest.skip("cyipopt is not installed")
        raise


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_raises():
    """A shell makes its background jobs ignore Ctrl-C, and lrsdp leaves that choice alone."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
