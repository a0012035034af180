"""What Rust does to its host: it aborts, swallows exceptions, and keeps a pool of threads."""

import os
import signal
import sys

import numpy as np
import pytest
from linalg.test_environments import run

import lrsdp
from lrsdp._engines.budget import Budget
from lrsdp._engines.clarabel import engine

EXPANDER = """
import numpy as np, scipy.sparse as sp, lrsdp

def expander(m):
    generator, n = np.random.default_rng(0), 3 * m
    rows, columns = generator.integers(m, size=5 * n), np.arange(n).repeat(5)
    b = np.bincount(rows, minlength=m)
    C = sp.diags_array(generator.uniform(1, 2, n))
    entries = rows, columns, columns, np.ones(5 * n)
    return lrsdp.Problem.from_entries(C, *entries, b, blocks=[lrsdp.Nonnegative(n)])
"""
TINY = lrsdp.Problem(np.diag([1.0, 2]), [np.eye(2)], [3])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize("room", [100e6, 400e6])
def test_a_factor_that_memory_cannot_hold_raises(room):
    code = f"""
import psutil, resource
lrsdp.solve(expander(20))
limit = psutil.Process().memory_info().vms + {int(room)}
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
try:
    lrsdp.solve(expander(20_000), method="clarabel")
except MemoryError as error:
    print(error)"""
    assert "does not fit" in run(EXPANDER + code, OMP_NUM_THREADS="1").stdout


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the platform cannot fork")
def test_a_forked_worker_has_no_use_for_its_parents_threads():
    code = """
import multiprocessing, lrsdp._engines.clarabel.engine as engine
engine.thread_limit = lambda: 2

def status(_):
    return str(lrsdp.solve(expander(700), method="clarabel").status)

status(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(status, [0]).get(60))"""
    assert run(EXPANDER + code).stdout == "optimal\n"


def signalled_inside(monkeypatch, *numbers):
    """The signals come while Clarabel asks whether to stop."""
    watching = engine._watching

    class Signalling(Budget):
        @property
        def expired(self):
            for number in numbers:
                signal.raise_signal(number)
            return False

    monkeypatch.setattr(engine, "_watching", lambda _, raised: watching(Signalling(), raised))


def test_an_exception_from_a_signal_handler_reaches_the_caller(monkeypatch, capfd):
    def alarm(*_):
        raise TimeoutError("the caller's own")

    monkeypatch.delenv("LRSDP_RAISE_FAULTS")
    signalled_inside(monkeypatch, signal.SIGTERM)
    previous = signal.signal(signal.SIGTERM, alarm)
    try:
        with pytest.raises(TimeoutError, match="the caller's own"):
            lrsdp.solve(TINY)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert capfd.readouterr().err == ""


def test_a_second_ctrl_c_ends_the_solve_at_once(monkeypatch, capfd):
    signalled_inside(monkeypatch, signal.SIGINT, signal.SIGINT)
    result = lrsdp.solve(TINY)
    assert (result.status, result.history, capfd.readouterr().err) == ("interrupted", [], "")


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="the platform has no timer signal")
def test_so_does_a_signal_that_comes_while_rust_is_at_work():
    code = """
import clarabel, signal

class Timed:
    def __init__(self, *data, real=clarabel.DefaultSolver):
        self.real = real(*data)
        self.set_termination_callback = self.real.set_termination_callback

    def solve(self):
        signal.setitimer(signal.ITIMER_REAL, 0.005)
        return self.real.solve()

clarabel.DefaultSolver = Timed
signal.signal(signal.SIGALRM, lambda *_: 1 / 0)
try:
    lrsdp.solve(expander(1000), method="clarabel")
except ZeroDivisionError:
    print("raised")"""
    finished = run(EXPANDER + code)
    assert (finished.stdout, finished.stderr) == ("raised\n", "")


def test_a_panic_during_the_set_up_is_passed_over(monkeypatch):
    def panic(*_):
        raise type("PanicException", (BaseException,), {})("bad cone")

    monkeypatch.delenv("LRSDP_RAISE_FAULTS")
    monkeypatch.setattr("clarabel.DefaultSolver", panic)
    result = lrsdp.solve(TINY)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))
    assert "Clarabel panicked: bad cone" in result.message
