import importlib.util

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Some platforms have no Ipopt wheel. Where it is installed, nothing is skipped."""
    try:
        return (yield)
    except ImportError as error:
        if "cyipopt" in str(error) and importlib.util.find_spec("cyipopt") is None:
            pytest.skip("cyipopt is not installed")
        raise


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
