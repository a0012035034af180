"""Forked workers, read-only installs, upgrades and numba's switches. Each runs in a process of its own."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

KERNEL = """
from lrsdp.toolkit.kernels import kernel
from .helper import offset

@kernel()
def shifted(x):
    return offset(x)
"""
HELPER = "from numba import njit\n\n@njit\ndef offset(x):\n    return x + {}\n"
CALL = "from package.loops import shifted; print(shifted(1), sum(shifted.stats.cache_hits.values()))"


def run(code, folder=None, **variables):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    return subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        env=kept | variables,
        capture_output=True,
        text=True,
        timeout=300,
    )


@pytest.fixture
def package(tmp_path):
    (tmp_path / "package").mkdir()
    for name, text in {"__init__": "", "loops": KERNEL, "helper": HELPER.format(1)}.items():
        (tmp_path / "package" / f"{name}.py").write_text(text)
    return tmp_path / "package"


def test_a_cached_kernel_lapses_when_a_module_that_it_uses_changes(package):
    assert [run(CALL, package.parent).stdout for _ in range(2)] == ["2 0\n", "2 1\n"]
    (package / "helper.py").write_text(HELPER.format(5))
    assert run(CALL, package.parent).stdout == "6 0\n"


def test_our_kernels_depend_on_the_files_of_their_intrinsics():
    from lrsdp._linalg.compiling import modules_behind
    from lrsdp._linalg.supernodal import kernels

    assert {"lrsdp._linalg.simd", "lrsdp._linalg.supernodal.tiles"} <= set(modules_behind(kernels.__name__))


def test_kernels_run_where_no_cache_can_be_written(package):
    blocked = package / "__pycache__"  # a file in the place of each folder stops even root
    blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocked))
    assert run(CALL, package.parent, **homes).stdout == "2 0\n"


def emptied(content):
    return b""


def cut_short(content):
    return content[: len(content) // 2]


def with_a_hole(content):
    middle = len(content) // 2
    return content[:middle] + bytes(len(content) // 8) + content[middle + len(content) // 8 :]


@pytest.mark.parametrize(("suffix", "damage"), [("nbi", emptied), ("nbc", cut_short), ("nbc", with_a_hole)])
def test_a_damaged_cache_is_made_anew(package, suffix, damage):
    run(CALL, package.parent)
    (file,) = package.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(CALL, package.parent).stdout for _ in range(2)] == ["2 0\n", "2 1\n"]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of files")
def test_kernels_run_on_a_full_disk(package):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); "
    assert run(full + CALL, package.parent).stdout == "2 0\n"


def test_a_narrow_code_page_costs_no_result():
    code = """
import numpy as np, lrsdp
from lrsdp._solver import reporting
reporting.explanation = lambda *_: "λ ≻ 0"
print(lrsdp.solve(lrsdp.Problem(np.eye(2), [np.eye(2)], [1]), verbose=True).status)
from lrsdp._cli import main
main(["mvu", "--sample", "helix", "--size", "50"])"""
    printed = run(code, PYTHONIOENCODING="cp1252").stdout
    assert "\noptimal\n" in printed
    assert printed.count(r"\u03bb \u227b 0") == 2


def test_without_the_compiler_small_problems_run_and_large_ones_say_why_not():
    code = """
import networkx as nx
from lrsdp.plugins import maxcut, mvu
print(mvu.solve(nx.path_graph(5)).status, maxcut.solve(nx.cycle_graph(5), method="interior", effort=0).cut)
mvu.solve(nx.path_graph(500))"""
    finished = run(code, NUMBA_DISABLE_JIT="1")
    assert finished.stdout == "optimal 4.0\n"
    assert "NUMBA_DISABLE_JIT is set" in finished.stderr.splitlines()[-1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the platform cannot fork")
def test_a_forked_worker_solves_after_its_parent_has():
    code = """
import multiprocessing, networkx as nx
from lrsdp.plugins import maxcut, mvu

def status(n):
    cut = maxcut.solve(nx.grid_2d_graph(n // 5, 40), effort=0)
    return str(mvu.solve(nx.path_graph(n)).status), str(cut.status)

status(200)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(set(sum(pool.map_async(status, [200, 210, 220]).get(120), ())))"""
    assert run(code).stdout == "{'optimal'}\n"


@pytest.mark.parametrize(
    ("python", "system", "machine", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.13", "darwin", "arm64", True),
        ("3.13", "win32", "AMD64", True),
        ("3.14", "linux", "x86_64", False),
        ("3.12", "darwin", "x86_64", False),
    ],
)
def test_ipopt_is_asked_for_only_where_it_has_a_wheel(python, system, machine, has_wheel):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    (requirement,) = map(Requirement, project["optional-dependencies"]["ipopt"])
    platform = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    assert requirement.marker.evaluate(platform) is has_wheel
