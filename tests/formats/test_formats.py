import gzip
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat
from sdp_cases import cycle_theta, planted

import lrsdp
from lrsdp import PSD, FormatError, Free, Nonnegative

SPARSE = """\
"a diagonal block, then a matrix
2 = m
2 = blocks
-2 2
1.5 -20.0
0 1 2 2 0.25
0 2 1 2 -3.0
1 1 1 1 1.0
1 2 1 1 2.0
2 2 1 2 4.0
2 2 2 2 -0.001
"""
DENSE = """\
2
2
(-2, 2)
{1.5, -20}
{{0, .25} {{0, -3}, {-3, 0}}}
{{1, 0} {{2, 0},
{0, 0}}}
{{0, 0} {{0, 4}, {4, -1e-3}}}"""
MATRICES = [
    [[0, 0, 0, 0], [0, 0.25, 0, 0], [0, 0, 0, -3], [0, 0, -3, 0]],
    np.diag([1, 0, 2, 0]),
    [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 4], [0, 0, 4, -0.001]],
]


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        (tmp_path / "problem").write_bytes(content.encode() if isinstance(content, str) else content)
        return lrsdp.read(tmp_path / "problem")

    return read_content


def matrices(problem):
    return np.array([matrix.toarray() for matrix in (problem.C, *problem.A)])


@pytest.mark.parametrize(
    "content",
    [
        SPARSE,
        DENSE,
        re.sub("[{},]", " ", DENSE),
        SPARSE.rstrip(),
        SPARSE.replace("\n", "\r\n").encode("utf-8-sig"),
        SPARSE.replace("\n", "\r"),
        SPARSE.replace("\n", " \n\n"),
        SPARSE.encode("utf-16"),
        SPARSE.encode("utf-16-be"),
        SPARSE.replace("matrix", "matrìx").encode("cp1252"),
        gzip.compress(SPARSE.encode()),
        SPARSE.replace(" ", "\t"),
        SPARSE.replace(" ", ", "),
        SPARSE.replace("-", "−"),
        SPARSE.replace("-0.001", "-1.0D-03").replace("1.5", "0.15d+1"),
        SPARSE.replace("-0.001", "-1.0-003"),
        SPARSE.replace("2 2 1 2", "2 2 2 1"),
        SPARSE + "2 2 2 1 4.0\n",
        SPARSE.replace("1.5 -20.0", "{1.5,\n-20.0}").replace("-2 2\n", "-2\n2S = sizes\n"),
        SPARSE.replace("1.0\n", '1.0 * a remark\n"a comment\n').replace("4.0", "4.0 a remark"),
    ],
)
def test_every_spelling_gives_the_same_problem(read, content):
    problem = read(content)
    np.testing.assert_array_equal(matrices(problem), MATRICES)
    assert (problem.b.tolist(), problem.blocks, problem.maximize) == (
        [1.5, -20],
        (Nonnegative(2), PSD(2)),
        True,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: .*ends before the number of constraints"),
        ("x,y\n1,2\n", "line 1: expected a finite number"),
        (SPARSE + "*INTEGER\n*1\n", "line 12: .*integer"),
        (SPARSE + "3 1 1 1 1\n", "line 12: matrix 3 is outside"),
        (SPARSE + "\n1 3 1 1 1\n", "line 13: block 3 is outside"),
        (SPARSE + "1 2 1 3 1\n", r"line 12: entry \(1, 3\) is outside"),
        (SPARSE + "1 2 0 1 1\n", r"line 12: entry \(0, 1\) is outside"),
        (SPARSE + "1 1 1 2 1\n", "line 12: .*off the diagonal"),
        (SPARSE + "2 2 2 1 5\n", "line 12: .*conflicting"),
        (SPARSE + "1 2 1.5 2 5\n", "line 12: expected an index"),
        (SPARSE.replace("4.0", "nan"), "line 10: .*finite"),
        (SPARSE.replace("4.0", "4.0+2i"), "line 10: .*real"),
        (SPARSE.replace("4.0", "4.0 + 2i"), "line 10: .*complex"),
        (SPARSE.replace("4.0", "4,5"), "line 10: .*has 6"),
        (SPARSE.replace("1.5", "1,5"), "line 5: more numbers"),
        (SPARSE.replace("1.5 ", ""), "line 6: more numbers"),
        (SPARSE[:-10], "line 11: .*cut short"),
        (SPARSE[: SPARSE.index("2 2 1 2")], "line 9: .*cut short"),
        (SPARSE[: SPARSE.index("0 1 2 2")], "cut short"),
        (DENSE[:-12], "line 8: .*cut short"),
        (DENSE.replace("{4, -1", "{5, -1"), "line 8: .*not symmetric"),
        (SPARSE.replace("2 = m", "99999999999"), "line 2: .*limit"),
        (SPARSE.replace("-2 2", "2 4000000000"), "line 4: .*limit"),
        (gzip.compress(SPARSE.encode())[:-9], "gzip"),
        (bytes(range(256)), "binary"),
    ],
)
def test_a_fault_is_refused_with_its_line(read, content, message):
    with pytest.raises(FormatError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["problem.dat-s", "problem.dat-s.gz"])
@pytest.mark.parametrize("seed", range(4))
def test_the_round_trip_is_exact(tmp_path, name, seed):
    blocks = [Free(2), PSD(3), Nonnegative(2), Free(1)] if seed < 2 else [PSD(4), Nonnegative(1)]
    problem = planted(seed, blocks, m=6, mixed=seed != 3, maximize=seed % 2 == 1).problem()
    lrsdp.write(problem, tmp_path / name)
    again = lrsdp.read(tmp_path / name)
    np.testing.assert_array_equal(matrices(again), matrices(problem))
    assert (again.b.tolist(), again.relations.tolist()) == (problem.b.tolist(), problem.relations.tolist())
    assert (again.blocks, again.maximize) == (problem.blocks, problem.maximize)


def test_a_written_file_is_equivalent_without_its_notes(tmp_path, read):
    case = planted(0)
    lrsdp.write(case.problem(), tmp_path / "written")
    text = (tmp_path / "written").read_text()
    assert -lrsdp.solve(read(re.sub(r"\*.*\n", "", text))).objective == pytest.approx(case.optimum, rel=1e-5)
    with pytest.raises(FormatError, match="cut short"):
        read(text[: text.rindex("\n", 0, -1)])
    with pytest.raises(FormatError, match="upgrade"):
        read(text.replace("lrsdp 1", "lrsdp 3"))


def test_factors_and_empty_problems_are_written(tmp_path):
    for problem in (cycle_theta(11)[0], lrsdp.Problem(np.eye(2), [], []), lrsdp.Problem([[0]], [[[0]]], [1])):
        lrsdp.write(problem, tmp_path / "written")
        np.testing.assert_array_equal(matrices(lrsdp.read(tmp_path / "written")), matrices(problem))


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(_):
        raise OSError("disk full")

    (tmp_path / "kept").write_text("old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        lrsdp.write(planted(0).problem(), tmp_path / "kept")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


def sedumi(path, **changes):
    A = np.array([[1.0, 2, 0, 3, 4, 0, 5], [0, 0, 6, 0, 1, 1, 0]])
    variables = {
        "A": sp.csc_array(A),
        "b": [7.0, 8],
        "c": np.arange(7.0),
        "K": {"f": 1, "l": 2, "q": 0, "s": [2]},
    }
    variables = {name: value for name, value in (variables | changes).items() if value is not None}
    savemat(path, variables if "At" not in changes else variables | {"At": A.T}, appendmat=False)
    return path


@pytest.mark.parametrize("changes", [{}, {"A": None, "At": True}])
def test_sedumi(tmp_path, changes):
    problem = lrsdp.read(sedumi(tmp_path / "problem", **changes))
    assert (problem.blocks, problem.maximize, problem.b.tolist()) == (
        (Free(1), Nonnegative(2), PSD(2)),
        False,
        [7, 8],
    )
    np.testing.assert_array_equal(
        matrices(problem).diagonal(0, 1, 2), [[0, 1, 2, 3, 6], [1, 2, 0, 3, 5], [0, 0, 6, 0, 0]]
    )
    np.testing.assert_array_equal(matrices(problem)[:, 3, 4], [4.5, 2, 1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"K": {"l": 3, "s": [2], "xcomplex": [1]}}, "xcomplex"),
        ({"K": {"s": [3]}}, "9 variables"),
        ({"K": {"s": [1e12]}}, "limit"),
        ({"b": None}, "b is missing"),
    ],
)
def test_sedumi_refusals(tmp_path, changes, message):
    with pytest.raises(FormatError, match=message):
        lrsdp.read(sedumi(tmp_path / "problem", **changes))


@pytest.mark.parametrize(
    ("K", "A", "b", "c", "optimum"),
    [
        ({"q": [3]}, np.eye(3)[1:], [3, 4], [1, 0, 0], 5),
        ({"r": [3]}, np.eye(3)[1:], [0.5, 3], [1, 0, 0], 9),
        ({"s": [2], "scomplex": [1]}, [[1, 0, 0, 1]], [1], [0, 3 + 4j, 3 - 4j, 0], -5),
        ({"s": [2], "scomplex": [1], "ycomplex": [1]}, [[0, 1, 0, 0]], [3 + 4j], [1, 0, 0, 1], 10),
    ],
)
def test_sedumi_cones_and_complex_data(tmp_path, K, A, b, c, optimum):
    result = lrsdp.solve(lrsdp.read(sedumi(tmp_path / "problem", K=K, A=np.array(A), b=b, c=c)))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))


def test_a_sedumi_file_that_inflates_without_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("lrsdp._formats.limits._FREE_EXPANSION", 10_000)
    savemat(tmp_path / "problem.mat", {"A": np.zeros((1000, 1000))}, do_compression=True)
    with pytest.raises(FormatError, match="expands"):
        lrsdp.read(tmp_path / "problem.mat")


@pytest.mark.parametrize("ray", [None, np.arange(3.0), [np.ones((2, 1)), np.zeros(2)]])
def test_a_result_is_saved_whole(tmp_path, ray):
    result = replace(lrsdp.solve(planted(0).problem()), ray=ray)
    lrsdp.save(result, tmp_path / "result")
    np.testing.assert_equal(vars(lrsdp.load(tmp_path / "result")), vars(result))


def test_a_result_from_a_later_version_is_refused(tmp_path):
    np.savez(tmp_path / "later.npz", format="lrsdp result", version=4)
    with pytest.raises(FormatError, match="upgrade"):
        lrsdp.load(tmp_path / "later.npz")


@pytest.mark.parametrize("kind", ["sparse", "dense", "written", "gzip", "result"])
def test_damaged_files_raise_only_the_documented_error(tmp_path, kind):
    path, generator, refused = tmp_path / "file", np.random.default_rng(0), 0
    problem = planted(0, [PSD(2), Free(1)], m=3).problem()
    lrsdp.save(lrsdp.solve(problem), path) if kind == "result" else lrsdp.write(problem, path)
    texts = {"sparse": SPARSE.encode(), "dense": DENSE.encode(), "gzip": gzip.compress(SPARSE.encode())}
    whole = texts.get(kind, path.read_bytes())
    for _ in range(300):
        start = generator.integers(len(whole))
        noise = bytes(generator.choice(list(b'0123456789 -.eD\n{*"\xff\0'), generator.integers(3)).tolist())
        path.write_bytes(whole[:start] + noise + whole[start + generator.choice([0, 1, 5, 10**6]) :])
        try:
            (lrsdp.load if kind == "result" else lrsdp.read)(path)
        except FormatError:
            refused += 1
    assert refused > 100
