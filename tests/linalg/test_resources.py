"""A container's limits, read from a made-up tree of control groups."""

import os
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import lrsdp
from lrsdp._linalg import resources, threads
from lrsdp._linalg.ldl import SparseLDL, counted_fill, separators_look_small

VERSION_2 = (
    "0::/pod/box",
    {"pod/cpu.max": "50000 100000", "pod/box/cpu.max": "max 100000", "pod/box/memory.max": "{}"},
)
VERSION_1 = (
    "3:cpu,cpuacct:/box\n2:memory:/box",
    {
        "cpu,cpuacct/cpu.cfs_quota_us": "100000",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
        "cpu,cpuacct/box/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/box/cpu.cfs_period_us": "100000",
        "memory/memory.limit_in_bytes": "{}",
    },
)
SPARE = 10**8


@pytest.fixture(params=[VERSION_1, VERSION_2], ids=["version 1", "version 2"])
def container(request, tmp_path, monkeypatch):
    import psutil

    membership, files = request.param
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.format(psutil.Process().memory_info().rss + SPARE))
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    for name in "_core_quotas", "_memory_limit":
        monkeypatch.setattr(resources, name, getattr(resources, name).__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


def test_the_tightest_limits_count(container):
    assert threads.thread_limit() == 1
    assert resources.spare_memory() == pytest.approx(SPARE, rel=0.3)


def test_an_engine_that_cannot_fit_is_refused(container):
    with pytest.raises(ValueError, match="would need about"):
        lrsdp.solve(
            lrsdp.Problem(np.ones((1500, 1500)) + np.diag(np.arange(1500)), [sp.eye_array(1500)], [1]),
            method="interior",
        )


def test_memory_is_known_without_unix(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "none")
    monkeypatch.setattr(resources, "_memory_limit", resources._memory_limit.__wrapped__)
    assert 1e8 < resources.spare_memory() < 1e14


def test_fill_is_counted_where_wide_separators_hide_a_small_factor():
    """A transport problem: eliminating the routes first leaves the sources joined to the sinks."""
    n = 60
    ends = sp.vstack([sp.kron(sp.eye(n), np.ones((1, n))), sp.kron(np.ones((1, n)), sp.eye(n))])
    lower = sp.csc_array(sp.block_array([[sp.eye(n * n), None], [ends, sp.eye(2 * n)]]))
    lower.eliminate_zeros()
    most = 20 * n * n
    assert not separators_look_small(lower, most)
    assert 4 * n * n < counted_fill(lower, most) == SparseLDL(lower, ordering="amd").fill < most
