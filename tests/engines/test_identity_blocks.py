"""Identity blocks on the diagonal: recognition, answers against independent ones, limits, the example."""

import gzip
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import lrsdp
from lrsdp._engines.identity_blocks import engine, model
from lrsdp._engines.identity_blocks.pattern import fixed_blocks
from lrsdp._model.problem import compiled
from lrsdp.toolkit.engines import ConvergenceMonitor

example = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "examples" / "pose_graph.py")))


def with_blocks(C, blocks, diagonal=None, scales=1.0, **options):
    i, j = np.hstack([np.asarray(block)[np.array(np.triu_indices(len(block)))] for block in blocks])
    b = (i == j) * (1.0 if diagonal is None else diagonal[i])
    return lrsdp.Problem.from_entries(
        C, np.arange(len(i)), i, j, scales * np.ones(len(i)), scales * b, **options
    )


def synchronisation(count, d, degree, noise, seed=0):
    """The problem of best agreement with noisy ratios of orthogonal matrices, on a cycle with chords."""
    generator = np.random.default_rng(seed)
    truth = np.linalg.qr(generator.standard_normal((count, d, d)))[0]
    i = np.tile(np.arange(count), degree)
    j = (i + np.append(np.ones(count, int), generator.integers(1, count, len(i) - count))) % count
    seen = truth[i] @ truth[j].mT + noise * generator.standard_normal((len(i), d, d))
    rows, columns = np.broadcast_arrays(
        d * i[:, None, None] + np.arange(d)[:, None], d * j[:, None, None] + np.arange(d)
    )
    C = sp.csr_array((seen.ravel(), (rows.ravel(), columns.ravel())), (count * d,) * 2)
    return with_blocks(C, np.arange(count * d).reshape(-1, d), maximize=True)


def solved_alone(problem, **options):
    result = lrsdp.solve(problem, method="low-rank", **options)
    assert result.status == "optimal"
    assert {step.method for step in result.history} == {"identity-blocks"}
    return result


@pytest.mark.parametrize("seed", range(8))
def test_scattered_blocks_of_mixed_sizes_agree_with_the_interior_method(seed):
    generator = np.random.default_rng(seed)
    n = 40
    *blocks, free = np.split(generator.permutation(n), np.cumsum(generator.integers(1, 5, 9)))
    C, root = generator.standard_normal((n, n)), generator.standard_normal((len(free), 2 * n))
    C[np.ix_(free, free)] = root @ root.T / n
    rows = sum(len(block) * (len(block) + 1) // 2 for block in blocks)
    scales, sense = generator.choice([-3.0, 0.5, 1.0], rows), (-1) ** seed
    problem = with_blocks(sense * C, blocks, generator.uniform(0.2, 5, n), scales, maximize=sense < 0)
    result, reference = solved_alone(problem, seed=seed), lrsdp.solve(problem, method="interior", tol=1e-8)
    assert result.objective == pytest.approx(reference.objective, rel=2e-6)
    assert problem.evaluate(result.factor)[1] == pytest.approx(problem.b, abs=1e-10)
    lowest = np.linalg.eigvalsh(problem.slack(result.multipliers).toarray())[0]
    assert lowest * np.sum(result.factor**2) >= -1e-5 * abs(result.objective)


@pytest.mark.parametrize(("d", "noise"), [(2, 0.0), (2, 0.2), (3, 0.2), (2, 2.0), (3, 2.0), (5, 1.0)])
def test_synchronisation_agrees_with_the_interior_method(d, noise):
    problem = synchronisation(25, d, 3, noise)
    result = solved_alone(problem)
    assert result.objective == pytest.approx(lrsdp.solve(problem, method="interior").objective, rel=3e-6)
    assert (result.rank > d) == (noise >= 1)


def test_two_blocks_give_the_nuclear_norm():
    M = np.random.default_rng(0).standard_normal((4, 6))
    C = np.block([[np.zeros((4, 4)), M], [np.zeros((6, 10))]])
    result = solved_alone(with_blocks(C, [range(4), range(4, 10)], maximize=True))
    assert result.objective == pytest.approx(np.linalg.norm(M, "nuc"), rel=1e-6)


def test_a_cost_of_zero_and_a_single_block():
    assert solved_alone(with_blocks(np.zeros((5, 5)), [[0, 1], [2, 3]])).objective == 0
    assert solved_alone(with_blocks(np.ones((3, 3)), [range(3)])).objective == pytest.approx(3)


def test_poses_agree_with_least_squares():
    graph = example.spiral_ramp(laps=3, per_lap=6, noise=0.05)
    result = solved_alone(example.relaxation(graph), tol=1e-8)
    (i, j), n = graph.ends.T, graph.ends.max() + 1

    def residuals(x):
        turns, places = np.vstack([np.zeros(6), x.reshape(-1, 6)]).reshape(n, 2, 3).swapaxes(0, 1)
        R = Rotation.from_rotvec(turns).as_matrix()
        turning = np.sqrt(graph.kappa)[:, None, None] * (R[j] - R[i] @ graph.turns)
        moving = places[j] - places[i] - (R[i] @ graph.moves[:, :, None])[:, :, 0]
        return np.append(turning, np.sqrt(graph.tau)[:, None] * moving)

    start, turn = np.zeros((n, 6)), Rotation.identity()
    for k in range(n - 1):  # dead reckoning
        start[k + 1, 3:] = start[k, 3:] + turn.apply(graph.moves[k])
        turn = turn * Rotation.from_matrix(graph.turns[k])
        start[k + 1, :3] = turn.as_rotvec()
    fit = least_squares(residuals, start[1:].ravel(), xtol=1e-12, ftol=1e-12)
    rotations, positions = example.rounded_poses(graph, result.factor)
    assert result.objective == pytest.approx(2 * fit.cost, rel=1e-7)
    assert example.cost(graph, rotations, positions) == pytest.approx(2 * fit.cost, rel=1e-7)
    assert positions[1:] == pytest.approx(fit.x.reshape(-1, 6)[:, 3:], abs=1e-3)


def test_auto_takes_a_pose_graph_and_repeats_itself():
    problem = example.relaxation(example.spiral_ramp())
    first, second = lrsdp.solve(problem), lrsdp.solve(problem)
    assert (first.status, first.method, first.rank) == ("optimal", "identity-blocks", 3)
    assert np.array_equal(first.factor, second.factor)
    assert len(solved_alone(problem, start=first).history) == 1
    assert solved_alone(problem, rank=6).objective == pytest.approx(first.objective, rel=2e-6)


def test_translations_need_no_anchor():
    graph = example.spiral_ramp(laps=4, per_lap=20)
    B = example.residual_map(graph)
    B = sp.hstack([B, sp.csr_array(-B[:, 240:].sum(axis=1)[:, None])])
    result = solved_alone(with_blocks(B.T @ B, np.arange(240).reshape(-1, 3)))
    assert result.objective == pytest.approx(solved_alone(example.relaxation(graph)).objective, rel=2e-6)


def test_separate_graphs_add_up():
    parts = [synchronisation(30, 3, 2, 0.1, seed) for seed in range(3)]
    problem = with_blocks(sp.block_diag([p.C for p in parts]), np.arange(270).reshape(-1, 3), maximize=True)
    total = sum(solved_alone(part).objective for part in parts)
    assert solved_alone(problem).objective == pytest.approx(total, rel=2e-6)


def test_without_a_factor(monkeypatch):
    problem = synchronisation(200, 3, 6, 0.3)
    expected = solved_alone(problem).objective
    monkeypatch.setattr(model.tuning, "MOST_FLOPS", 0)
    result = solved_alone(problem)
    assert result.objective == pytest.approx(expected, rel=2e-6)
    assert result.history[-1].factorisations == 0


def test_limits():
    problem = synchronisation(40, 3, 3, 2.0)
    optimum = solved_alone(problem).objective
    cramped = lrsdp.solve(problem, max_rank=3)
    assert (cramped.status, cramped.method, cramped.rank) == ("rank_limit", "identity-blocks", 3)
    hurried = lrsdp.solve(problem, method="low-rank", time_limit=0)
    assert (hurried.status, len(hurried.history)) == ("time_limit", 1)
    for result in (cramped, hurried):
        assert result.objective < optimum < result.bound
        assert problem.evaluate(result.factor)[1] == pytest.approx(problem.b, abs=1e-10)


def test_it_hands_over_when_it_cannot_finish(monkeypatch):
    monkeypatch.setattr(engine, "ConvergenceMonitor", lambda _: ConvergenceMonitor(1, fall=0))
    result = lrsdp.solve(synchronisation(20, 2, 3, 2.0), method="low-rank")
    assert (result.history[0].method, result.method) == ("identity-blocks", "low-rank")
    assert result.status == "optimal"


@pytest.mark.parametrize("corner", [[[1, 2], [2, 1]], [[0, 0], [0, 1]], [[1, 1], [1, 1]]])
def test_free_rows_that_gain_without_limit_are_never_optimal(corner):
    C = np.random.default_rng(0).standard_normal((6, 6))
    C[4:, 4:] = corner
    result = lrsdp.solve(with_blocks(C, [[0, 1], [2, 3]]), method="low-rank")
    assert result.status == "unbounded" if corner[0][1] == 2 else result.status != "optimal"


@pytest.mark.parametrize(
    ("entries", "relations"),
    [
        ([(0, 0, 1), (1, 1, 1), (2, 2, 1)], "="),  # the fixed diagonal
        ([(0, 0, 1), (1, 1, 1), (2, 2, 1), (0, 1, 0), (1, 2, 0)], "="),
        ([(0, 0, 1), (1, 1, 1), (2, 2, 1), (0, 1, 0), (0, 2, 0)], "="),
        ([(0, 0, 1), (1, 1, 1), (2, 2, 1), (0, 1, 0), (0, 2, 0), (0, 2, 0)], "="),
        ([(0, 0, 1), (0, 1, 0)], "="),
        ([(0, 0, 1), (1, 1, 1), (0, 1, 0.5)], "="),
        ([(0, 0, 1), (1, 1, 0), (0, 1, 0)], "="),
        ([(0, 0, 1), (1, 1, 1), (0, 1, 0)], "<="),
        ([(0, 0, 1), (1, 1, 1), (0, 1, 0)], "~"),
    ],
)
def test_near_misses_are_not_recognised(entries, relations):
    i, j, b = map(np.array, zip(*entries, strict=True))
    problem = lrsdp.Problem.from_entries(np.eye(3), np.arange(len(b)), i, j, np.ones(len(b)), b, relations)
    assert fixed_blocks(compiled(problem)) is None


@pytest.mark.parametrize(("name", "opener"), [("square.g2o", open), ("square.g2o.gz", gzip.open)])
@pytest.mark.parametrize("d", [2, 3])
def test_the_example_reads_g2o(tmp_path, name, opener, d):
    """Four sides of a square, measured exactly, with ids that neither start at 0 nor follow each other."""
    half, information = np.sqrt(0.5), np.diag([4, 4, 9] if d == 2 else [4, 4, 4, 18, 18, 18])
    kind, seen = ("SE2", f"2 0 {np.pi / 2}") if d == 2 else ("SE3:QUAT", f"2 0 0 0 0 {half} {half}")
    upper = " ".join(map(str, information[np.triu_indices(len(information))]))
    with opener(tmp_path / name, "wt") as file:
        file.write(f"# a square\n\nVERTEX_{kind} 10 0 0 0\n")
        file.writelines(
            f"EDGE_{kind} {10 + 5 * k} {10 + 5 * (k + 1) % 20} {seen} {upper}\n" for k in range(4)
        )
    graph = example.read_g2o(str(tmp_path / name))
    assert (graph.kappa, graph.tau) == (pytest.approx([9] * 4), pytest.approx([4] * 4))
    positions = example.rounded_poses(graph, solved_alone(example.relaxation(graph)).factor)[1]
    assert positions[:, :2] == pytest.approx(np.array([[0, 0], [2, 0], [2, 2], [0, 2]]), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "no edges"),
        ("EDGE_SE2 0 1 1 0 0 1 0 0 1", "line 1"),
        ("\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 x", "line 2"),
        ("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 0", "positive definite"),
        ("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2 2 3 1 0 0 1 0 0 1 0 1", "2 pieces"),
    ],
)
def test_the_example_explains_a_bad_file(tmp_path, monkeypatch, text, complaint):
    (path := tmp_path / "bad.g2o").write_text(text)
    monkeypatch.setattr(sys, "argv", ["pose_graph.py", str(path)])
    with pytest.raises(SystemExit, match=complaint):
        example.main()
