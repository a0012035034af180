import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from sdp_cases import planted

import lrsdp
from lrsdp import PSD, Free, LowRank, Nonnegative, Problem
from lrsdp._model.problem import compiled

EYE = np.eye(3)


@pytest.mark.parametrize("seed", range(4))
def test_every_kind_of_matrix_acts_as_its_dense_symmetric_part(seed):
    generator, n = np.random.default_rng(seed), 12
    V, weights = generator.standard_normal((n, 3)), generator.standard_normal(3)
    square, sparse = generator.standard_normal((n, n)), sp.random_array((n, n), density=0.2, rng=generator)
    product, thin = (V * weights) @ V.T, sp.random_array((n, 3), density=0.3, rng=generator)
    pairs = [
        (square, square),
        (square.tolist(), square),
        (sp.lil_matrix(sparse), sparse.toarray()),
        (LowRank(V, weights), product),
        (LowRank(thin, weights), (thin.toarray() * weights) @ thin.toarray().T),
        (sparse + LowRank(V, weights), sparse.toarray() + product),
        (square - 2 * LowRank(V, weights), square - 2 * product),
        (
            sum([LowRank(V[:, 0]), LowRank(thin) / 2]) - sparse,
            np.outer(V[:, 0], V[:, 0]) + (thin @ thin.T / 2 - sparse),
        ),
    ]
    dense = np.array([(matrix + matrix.T) / 2 for _, matrix in pairs])
    problem = Problem(pairs[5][0], [given for given, _ in pairs], np.ones(len(pairs)))
    Y, multipliers = generator.standard_normal((n, 4)), generator.standard_normal(len(pairs))
    objective, rows = problem.evaluate(Y)
    np.testing.assert_allclose(rows, np.tensordot(dense, Y @ Y.T))
    assert objective == pytest.approx(rows[5])
    np.testing.assert_allclose([matrix.toarray() for matrix in problem.A], dense, atol=1e-13)
    np.testing.assert_allclose(
        problem.slack(multipliers) @ Y, (dense[5] + np.tensordot(multipliers, dense, 1)) @ Y
    )
    np.testing.assert_allclose(compiled(problem).norms[:-1], np.linalg.norm(dense, axis=(1, 2)))


def test_entries_are_mirrored_and_summed():
    problem = Problem.from_entries(
        EYE, [0, 0, 0, 1], [0, 1, 2, 1], [1, 0, 2, 1], [1, 2, 5, 7], [1, 1], extra={1: EYE}
    )
    np.testing.assert_array_equal(problem.A[0].toarray(), [[0, 3, 0], [3, 0, 0], [0, 0, 5]])
    np.testing.assert_array_equal(problem.A[-1].toarray(), np.diag([1, 8, 1]))


def test_standard_form_has_equalities_only_and_the_same_value():
    case = planted(0)
    standard = case.problem().standard_form()
    assert set(standard.relations) == {"="}
    assert standard.blocks[-1] == Nonnegative(sum(relation != "=" for relation in case.relations))
    assert lrsdp.solve(standard).objective == pytest.approx(case.optimum, rel=1e-5)


def test_a_problem_owns_its_data_and_pickles():
    C, b = EYE.copy(), np.array([2.0])
    problem = Problem(C, [C], b, "<=", True)
    C[:], b[:] = 9, 9
    copy = pickle.loads(pickle.dumps(problem))
    assert (copy.b.tolist(), copy.C.sum(), copy.relations.tolist(), copy.maximize) == ([2], 3, ["<="], True)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Problem(np.ones((2, 3)), [], []), r"C must be a square"),
        (lambda: Problem(EYE, [EYE, np.eye(2)], [1, 1]), r"A\[1\] has shape \(2, 2\)"),
        (lambda: Problem(EYE, [np.ones(3)], [1]), r"A\[0\] must be a matrix"),
        (lambda: Problem(EYE, [LowRank(np.ones(4))], [1]), r"A\[0\] has shape"),
        (lambda: Problem(EYE, EYE, [1, 1, 1]), r"list of matrices"),
        (lambda: Problem(EYE, [EYE], [1, 2]), r"1 matrices, but b has 2"),
        (lambda: Problem(EYE, [EYE], [np.inf]), r"b has the non-finite value inf at entry 0"),
        (
            lambda: Problem(np.diag([1, np.nan, 1]), [], []),
            r"C has the non-finite value nan at entry \(1, 1\)",
        ),
        (lambda: Problem(EYE, [sp.diags_array([1, 1, np.inf])], [1]), r"A\[0\] .* entry \(2, 2\)"),
        (lambda: Problem(EYE, [EYE * 1j], [1], blocks=[PSD(3)]), r"A\[0\] is complex"),
        (lambda: Problem(sp.eye_array(3) * 1j, [], [], blocks=[PSD(3)]), r"C is complex"),
        (lambda: Problem(EYE, ["text"], [1]), r"A\[0\] is not an array of numbers"),
        (lambda: Problem(EYE, [EYE, EYE], [1, 1], ["=", "<"]), r"relations\[1\]"),
        (lambda: Problem(EYE, [EYE], [1], ["=", "="]), r"relations has shape"),
        (lambda: Problem(EYE, [], [], blocks=[PSD(2)]), r"add up to size 2"),
        (lambda: Problem(EYE, [], [], blocks=[3]), r"blocks\[0\]"),
        (lambda: Problem(np.ones((3, 3)), [], [], blocks=[PSD(2), Free(1)]), r"C .* \(0, 2\).* outside"),
        (lambda: Problem(EYE, [LowRank([1, 1, 0])], [1], blocks=[Nonnegative(3)]), r"A\[0\] .* outside"),
        (lambda: Problem.from_entries(EYE, [1], [0], [0], [1], [1]), r"rows\[0\] is 1"),
        (lambda: Problem.from_entries(EYE, [0], [0], [-1], [1], [1]), r"j\[0\] is -1"),
        (lambda: Problem.from_entries(EYE, [0], [0.5], [0], [1], [1]), r"i must hold integers"),
        (lambda: PSD(0), r"at least 1"),
        (lambda: LowRank(np.ones((3, 2)), [1, 2, 3]), r"2 columns"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
