"""The parts of an interior-point step, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import lrsdp
from lrsdp import PSD, Free, LowRank, Nonnegative, Problem, RotatedSecondOrder, SecondOrder
from lrsdp._engines.budget import Budget
from lrsdp._engines.interior import schur
from lrsdp._engines.interior.cones import Batch, Matrix
from lrsdp._engines.interior.engine import InteriorEngine
from lrsdp._engines.interior.lines import Lines
from lrsdp._engines.interior.lorentz import Lorentz
from lrsdp._engines.interior.roots import SparseFactor
from lrsdp._engines.interior.sparse_schur import SparseSchur
from lrsdp._engines.interior.system import System
from lrsdp._engines.settings import Settings
from lrsdp._model.problem import compiled

RANDOM = np.random.default_rng


def scattered(generator, n, count):
    matrix = np.zeros((n, n))
    matrix[tuple(generator.integers(n, size=(2, count)))] = generator.standard_normal(count)
    return matrix + matrix.T


def lined(generator, n, lines, share=1.0):
    matrix = np.zeros((n, n))
    matrix[lines] = generator.standard_normal((len(lines), n)) * (generator.random(n) < share)
    return matrix + matrix.T


def on_blocks(generator, count, size, touched, entry=None):
    blocks = [np.zeros((size, size)) for _ in range(count)]
    for k in generator.choice(count, touched, replace=False):
        blocks[k][entry or tuple(generator.integers(size, size=2))] = generator.standard_normal()
    return scipy.linalg.block_diag(*(block + block.T for block in blocks))


def mixed(generator, n, lyapunov, light, dense, factored):
    rows = [lined(generator, n, generator.choice(12, 1 + k % 2, replace=False)) for k in range(lyapunov)]
    rows += [scattered(generator, n, 1 + k % 3) for k in range(light)]
    rows += [scattered(generator, n, n * n) for _ in range(dense)]
    rows += [LowRank(generator.standard_normal((n, 1 + k % 2))) for k in range(factored)]
    return [rows[k] for k in generator.permutation(len(rows))], [PSD(n)]


# The rows and blocks of each case, and the formulas that it must reach.
CASES = {
    "diagonal": (lambda g: ([np.diag(row) for row in np.eye(70)], [PSD(70)]), {"Pairs"}),
    "light": (lambda g: mixed(g, 160, 0, 200, 0, 0), {"Pairs"}),
    "large and light": (lambda g: mixed(g, 243, 0, 150, 0, 0), {"CompiledPairs"}),
    "factors": (lambda g: mixed(g, 60, 0, 20, 3, 30), {"Pairs", "DenseRows"}),
    "dense": (lambda g: mixed(g, 50, 0, 0, 80, 0), {"DenseRows"}),
    "lyapunov": (lambda g: mixed(g, 60, 150, 0, 3, 0), {"Lines", "DenseRows"}),
    "every kind": (lambda g: mixed(g, 60, 150, 30, 3, 4), {"Lines", "Pairs", "DenseRows"}),
    "thin lines": (
        lambda g: ([lined(g, 80, [k % 80 * (k % 2)], 0.2) for k in range(300)], [PSD(80)]),
        {"Lines"},
    ),
    "few blocks each": (lambda g: ([on_blocks(g, 40, 4, 2) for _ in range(150)], [PSD(4)] * 40), {"Local"}),
    "all blocks each": (lambda g: ([on_blocks(g, 12, 3, 12) for _ in range(30)], [PSD(3)] * 12), {"Pooled"}),
    "shared lines": (
        lambda g: ([on_blocks(g, 24, 10, 14, (k % 9, 9 - k % 2)) for k in range(150)], [PSD(10)] * 24),
        {"SharedLines"},
    ),
    "merged": (
        lambda g: (
            [scipy.linalg.block_diag(scattered(g, 3, 4), scattered(g, 5, 4), np.diag(g.random(2)))]
            + [LowRank(np.append(g.random(3), np.zeros(7)))]
            + [scipy.linalg.block_diag(scattered(g, 3, 4), scattered(g, 5, 4), np.eye(2)) for _ in range(4)],
            [PSD(3), PSD(5), Nonnegative(2)],
        ),
        {"Pooled"},
    ),
}


def system_and_point(name):
    """Also two vectors inside the cones, and the Schur complement there from dense matrices."""
    rows, blocks = CASES[name][0](generator := RANDOM(0))
    n = sum(block.size for block in blocks)
    problem = compiled(Problem(np.eye(n), rows, np.ones(len(rows)), blocks=blocks))
    system, stack = System(problem), problem.stack
    layout, X, Z = problem.layout, *(V @ V.T / n + np.eye(n) for V in generator.standard_normal((2, n, n)))
    is_kept = (layout.block_of[:, None] == layout.block_of) & (layout.is_psd | np.eye(n, dtype=bool))
    X, Z, (i, j) = X * is_kept, Z * is_kept, np.nonzero(is_kept)
    x, z = np.zeros((2, len(system.c)))
    x[system.places(i, j)], z[system.places(i, j)] = X[i, j], Z[i, j]
    A = np.array([stack.times(*stack.combination(row), np.eye(n)) for row in np.eye(stack.count)[:-1]])
    A /= system.row_units[:, None, None]
    return system, x, z, A.reshape(len(A), -1) @ (X @ A @ Z).reshape(len(A), -1).T


def test_with_the_compiler_turned_off_a_large_block_takes_the_plain_formulas(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    system, x, z, M = system_and_point("large and light")
    dense, cone = schur.DenseSchur(system), system.cones[0]
    assert {type(part).__name__ for _, _, part in dense._parts} == {"Pairs"}
    assert isinstance(cone.slack_root(cone.of(x)), np.ndarray)
    assert_solves(dense, x, z, M)


def test_one_crowded_line_does_not_pad_the_lines_of_light_rows():
    generator, n = RANDOM(0), 150
    rows = [lined(generator, n, [n - 1]) for _ in range(100)] + [np.diag(row) for row in np.eye(n)]
    system = System(compiled(Problem(np.eye(n), rows, np.ones(len(rows)))))
    tables = [part._table.shape for _, _, part in schur.DenseSchur(system)._parts if isinstance(part, Lines)]
    assert tables == [(1, 100, n)]


def assert_solves(factoriser, x, z, M):
    right = M @ RANDOM(1).standard_normal(len(M))
    solution, _ = factoriser.factored(x, z, lambda: None)(right, np.zeros(0))
    np.testing.assert_allclose(M @ solution, right, atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_every_formula_gives_the_schur_complement(name):
    system, x, z, M = system_and_point(name)
    dense = schur.DenseSchur(system)
    assert {type(part).__name__ for _, _, part in dense._parts} == CASES[name][1]
    assert_solves(dense, x, z, M)
    np.testing.assert_allclose(dense._half + dense._half.T, M, atol=1e-12)


@pytest.mark.parametrize("name", ["few blocks each", "all blocks each", "merged"])
@pytest.mark.parametrize("is_compiled", [False, True])
def test_the_sparse_schur_complement(name, is_compiled):
    system, x, z, M = system_and_point(name)
    assert_solves(SparseSchur(system, is_compiled), x, z, M)


@pytest.mark.parametrize("panel", [16, 25, 35])
def test_a_factorisation_by_panels(monkeypatch, panel):
    monkeypatch.setattr(schur, "_PANEL_ORDER", 40)
    monkeypatch.setattr(schur, "_PANEL", panel)
    system, x, z, M = system_and_point("diagonal")
    assert_solves(schur.DenseSchur(system), x, z, M)


@pytest.mark.parametrize(
    ("kind", "count", "size", "error"),
    [(Batch, 3, 4, 1e-12), (Batch, 90, 5, 0.01), (Matrix, 1, 30, 1e-12), (Matrix, 1, 150, 0.05)],
)
def test_the_step_to_the_boundary(kind, count, size, error):
    V, change = RANDOM(0).standard_normal((2, count, size, size))
    X, change = V @ V.mT / size + 0.1 * np.eye(size), change + change.mT
    cone = kind(np.arange(count * size).reshape(count, size), 0)
    lowest = min(scipy.linalg.eigvalsh(D, own)[0] for D, own in zip(change, X, strict=True))
    found = cone.lowest(cone.root(cone.of(X.ravel())), cone.of(change.ravel()), is_rough=False)
    assert found == pytest.approx(lowest, rel=error)


@pytest.mark.parametrize("heads", [1, 2])
def test_a_second_order_cone_of_size_three_is_the_cone_of_two_by_two_matrices(heads):
    flat = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]], dtype=float)
    basis = (
        flat if heads == 1 else np.array([flat[0] + flat[1], flat[0] - flat[1], 2**0.5 * flat[2]]) / 2**0.5
    )
    cone, out = Lorentz(np.arange(15).reshape(5, 3), 0, heads), np.empty((5, 3))
    s, (x, z) = RANDOM(0).standard_normal((5, 3)), RANDOM(1).uniform(-1, 1, (2, 5, 3)) + 4 * cone.centre
    S, X, Z = (np.tensordot(own, basis, 1) for own in (s, x, z))
    cone.triple(z, s, x, out)
    np.testing.assert_allclose(np.tensordot(out, basis, 1), Z @ S @ X + X @ S @ Z, atol=1e-12)
    cone.invert(cone.root(x), out)
    np.testing.assert_allclose(np.tensordot(out, basis, 1), np.linalg.inv(X))
    lowest = min(scipy.linalg.eigvalsh(D, own)[0] for D, own in zip(S, X, strict=True))
    assert cone.lowest(cone.root(x), s, is_rough=False) == pytest.approx(lowest)
    with pytest.raises(scipy.linalg.LinAlgError):
        cone.root(-x)


@pytest.mark.parametrize("size", [2, 3, 40])
def test_the_distance_from_a_plane_by_either_second_order_cone(size):
    normal, unit = RANDOM(size).standard_normal(size - 1), np.eye(size + 1)
    distance = 3 / np.linalg.norm(normal)
    plain = Problem(np.diag(unit[0, :-1]), [np.diag([0, *normal])], [3], blocks=[SecondOrder(size)])
    rows = [np.diag([0, 0, *normal]), np.diag(unit[1])]
    rotated = Problem(np.diag(unit[0]), rows, [3, 0.5], blocks=[RotatedSecondOrder(size + 1)])
    for problem, value in (plain, distance), (rotated, distance**2):
        engine = InteriorEngine(compiled(problem), Settings(), None)
        step = next(
            own for own in (engine.advance(Budget()) for _ in range(30)) if own.residuals.worst < 1e-6
        )
        assert step.objective == pytest.approx(value, rel=1e-6)


def test_a_sparse_slack_is_factored_along_its_cliques():
    n, generator = 250, RANDOM(0)
    is_used = (scattered(generator, n, n) != 0) | np.eye(n, dtype=bool)
    (S, change), X = (
        (own + own.T for own in generator.standard_normal((2, n, n)) * is_used),
        scattered(generator, n, n * n),
    )
    cone, out = Matrix(np.arange(n)[None], 0), np.empty((n, n))
    cone.confine_slack(np.flatnonzero(is_used))
    S -= (np.linalg.eigvalsh(S)[0] - 0.1) * np.eye(n)
    root = cone.slack_root(S)
    assert isinstance(root, SparseFactor)
    cone.invert(root, out)
    np.testing.assert_allclose(out, Z := np.linalg.inv(S), atol=1e-11)
    cone.response(root, Z)(change, X, out)
    np.testing.assert_allclose(out, -(Z @ change @ X + X @ change @ Z) / 2, atol=1e-9)
    assert cone.lowest(root, change, False) == pytest.approx(scipy.linalg.eigvalsh(change, S)[0], rel=0.05)
    with pytest.raises(scipy.linalg.LinAlgError):
        cone.slack_root(S - 0.2 * np.eye(n))


@pytest.mark.parametrize("is_wide", [False, True])
def test_free_scalars_that_stand_alone_in_rows_or_repeat_each_other(is_wide):
    """The last two rows have no cone, and the last scalar is the sum of the first two."""
    generator, m = RANDOM(0), 120
    F = generator.standard_normal((m + 2, 5)) * (generator.random((m + 2, 5)) < (1 if is_wide else 0.1))
    F[m:, :2], F[m:, 2:4] = np.eye(2), 0.0
    F[:, 4] = F[:, 0] + F[:, 1]
    A = [sp.diags_array(row) for row in np.hstack([np.eye(m + 2, m), F])]
    problem = compiled(
        Problem(sp.diags_array([1.0] * (m + 4) + [2]), A, np.ones(m + 2), blocks=[Nonnegative(m), Free(5)])
    )
    system, x = System(problem, is_sparse=True), 10 ** generator.uniform(-3, 3, m)
    M, F = np.diag(np.pad(x, (0, 2)) / system.row_units**2), system.F.toarray()
    y, u = generator.standard_normal(m + 2), generator.standard_normal(5)
    dy, du = SparseSchur(system).factored(x, np.ones(m), lambda: None)(M @ y + F @ u, y @ F)
    np.testing.assert_allclose(dy, y, atol=1e-7)
    np.testing.assert_allclose(F @ du, F @ u, atol=1e-7)
    assert is_wide or np.abs(du).min() < 1e-50


def test_a_row_of_free_scalars_alone_survives_a_face():
    rows = [
        np.pad(np.ones((2, 2)), (0, 2)),
        np.diag([1, 1, 1, 0]),
        np.diag([0, 0, 1, 1]),
        np.diag([0, 0, 1, -1]),
    ]
    problem = compiled(Problem(np.diag([1, 1, 0, 0]), rows, [0, 5, 3, 1], blocks=[PSD(2), Free(2)]))
    engine = InteriorEngine(problem, Settings(), None)
    step = next(own for own in (engine.advance(Budget()) for _ in range(30)) if own.residuals.worst < 1e-6)
    assert step.objective == pytest.approx(3, rel=1e-6)


class Countdown(Budget):
    def __init__(self, polls):
        super().__init__()
        self.polls = polls

    @property
    def expired(self):
        self.polls -= 1
        return self.polls < 0


def test_a_step_that_runs_out_of_time_leaves_the_last_point():
    rows, blocks = mixed(RANDOM(0), 40, 60, 20, 2, 0)
    rows = [np.pad(row, (0, 1)) + np.diag(np.arange(41) == 40) for row in rows]
    problem = Problem(np.diag(np.arange(41) < 40) * 1.0, rows, np.ones(len(rows)), blocks=[*blocks, Free(1)])
    engine, undisturbed = (InteriorEngine(compiled(problem), Settings(), None) for _ in range(2))
    first, counter = engine.advance(Budget()), Countdown(10**6)
    second = [undisturbed.advance(budget) for budget in (Budget(), counter)][-1]
    for polls in np.linspace(0, 10**6 - counter.polls - 1, 6).astype(int):
        assert engine.advance(Countdown(polls)).objective == first.objective
    assert engine.advance(Budget()).objective == second.objective != first.objective


def test_a_large_block_that_is_stopped_returns_a_factor_of_its_point():
    n = 320
    rows = [sp.coo_array(([1.0], ([k], [k])), (n, n)) for k in range(n)]
    problem = Problem(sp.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1]), rows, np.ones(n))
    result = lrsdp.solve(problem, method="interior", callback=lambda step: step.iteration == 4)
    assert result.status == "interrupted"
    np.testing.assert_allclose(np.square(result.factor).sum(axis=1), 1.0, atol=1e-9)
    assert result.objective == pytest.approx(result.history[-1].objective)
