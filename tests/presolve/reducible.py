"""Random problems with an optimum, made of pieces: every cone, and what each reduction looks for.

A piece has a feasible X and a feasible S, from which b and C follow. Shared rows run through all open pieces.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from lrsdp import (
    PSD,
    Exponential,
    Free,
    Hermitian,
    Nonnegative,
    Power,
    Problem,
    RotatedSecondOrder,
    SecondOrder,
)


def symmetric(generator, order):
    square = generator.standard_normal((order, order))
    return square + square.T


def definite(generator, order):
    root = generator.standard_normal((order, order))
    return root @ root.T / order + np.eye(order)


@dataclass
class Piece:
    """`data` draws its part of a shared row. Each of its own `rows` has a matrix, a relation and a slack."""

    block: object
    X: np.ndarray
    S: np.ndarray
    data: Callable | None
    rows: list = field(default_factory=list)


def scalars(block, x, s, is_open=True, rows=()):
    data = (lambda generator: np.diag(generator.standard_normal(block.size))) if is_open else None
    own = [(np.diag(row), relation, slack) for row, relation, slack in rows]
    return Piece(block, np.diag(x) * 1.0, np.diag(s) * 1.0, data, own)


def matrix(generator, order, shape=lambda M: M, rows=()):
    """`shape` gives all of its data some structure."""
    X, S = definite(generator, order), shape(definite(generator, order))
    return Piece(PSD(order), X, S, lambda own: shape(symmetric(own, order)), list(rows))


def hermitian(generator):
    def data(own):
        return symmetric(own, 3) + 1j * np.subtract.outer(*[own.standard_normal(3)] * 2)

    return Piece(Hermitian(3), definite(generator, 3), definite(generator, 3), data)


_RING = np.eye(12) + np.roll(np.eye(12), 1, axis=0) + np.roll(np.eye(12), 1, axis=1)


def hermitian_ring(generator):
    def data(own):
        square = own.standard_normal((12, 12, 2)) @ [1, 1j]
        return _RING * (square + square.conj().T)

    return Piece(Hermitian(12), definite(generator, 12), np.eye(12), data)


def mixed_units(generator):
    piece, units = matrix(generator, 3), np.outer(*[np.array([1e-2, 1, 1e2])] * 2)
    return Piece(PSD(3), piece.X / units, piece.S * units, lambda own: symmetric(own, 3) * units)


def forced_zeros(generator):
    """X₀₀ = 0 and perhaps X₁₁ + X₀₂ = 0."""
    levels, piece = generator.integers(1, 3), matrix(generator, 4)
    piece.X[:levels] = piece.X[:, :levels] = 0
    second = np.diag([0, 1.0, 0, 0]) + np.eye(4, k=2)[[0]].T @ np.eye(1, 4) + np.eye(4, 1) @ np.eye(1, 4, 2)
    piece.rows = [(np.diag([1.0, 0, 0, 0]), generator.choice(["=", "<="]), 0), (second, "=", 0)][:levels]
    return piece


def zero_of_slack(generator):
    """The part of X that index 0 is linked to is fixed, so that the optimum is attained."""
    mask, unit = np.ones((4, 4)), np.eye(4)
    mask[0, 0] = mask[0, 3] = mask[3, 0] = 0
    rows = [
        (np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i]), "=", 0) for i, j in [(1, 1), (1, 2), (2, 2)]
    ]
    piece = matrix(generator, 4, lambda M: M * mask, [*rows, (np.diag([1.0, 0, 0, 1]), ">=", 1)])
    piece.S[0] = piece.S[:, 0] = 0
    return piece


def parallel_rows(generator):
    row = symmetric(generator, 3)
    return matrix(
        generator, 3, rows=[(row, "<=", 0), (2 * row, ">=", 0), (-row, ">=", 1), (0 * row, "<=", 1)]
    )


def far_part(generator):
    """Independent of the rest, and with a small X and a large cost."""
    size = 1e-3
    return Piece(PSD(2), size * np.eye(2), definite(generator, 2) / size**2, None, [(np.eye(2), "=", 0)])


CONES = [
    lambda generator: matrix(generator, 3),
    hermitian,
    lambda _: scalars(Nonnegative(2), [1, 2], [2, 1]),
    lambda _: scalars(Free(1), [-1], [0]),
    lambda _: scalars(SecondOrder(3), [2, 1, 0], [2, 0, 1]),
    lambda _: scalars(RotatedSecondOrder(3), [1, 2, 1], [2, 1, -1]),
    lambda _: scalars(Exponential(), [-1, 1, 1], [-1, 1, 1]),
    lambda _: scalars(Power(0.3), [1, 1, 0], [1, 1, 0]),
]
_CENTRING, _APART = np.eye(4) - 0.25, block_diag(np.ones((2, 2)), np.ones((2, 2)), 1)
STRUCTURES = [
    mixed_units,
    forced_zeros,
    zero_of_slack,
    parallel_rows,
    far_part,
    lambda generator: matrix(generator, 4, lambda M: _CENTRING @ M @ _CENTRING),
    lambda generator: matrix(generator, 5, lambda M: M * _APART),
    lambda generator: matrix(generator, 12, lambda M: M * _RING),
    hermitian_ring,
    lambda generator: matrix(generator, 16, rows=[(np.ones((16, 16)), "=", 0)]),
    lambda generator: matrix(generator, 2, rows=[(np.eye(2), "<=", 1e7)]),
    lambda generator: matrix(generator, 2, rows=[(np.zeros((2, 2)), "~", 3)]),
    lambda _: scalars(Free(2), [1, 2], [0, 0], rows=[([1, -2], "=", 0)]),
    lambda _: scalars(Nonnegative(2), [1, 1], [1, 0], False, [([1, 1], "=", 0)]),  # a slack
    lambda _: scalars(Nonnegative(2), [1, 0], [1, 1e7]),  # a big-M cost
    lambda _: scalars(Nonnegative(2), [0, 0], [1, 2], False, [([1, -1], "=", 0)]),  # b = 0
    lambda _: scalars(Nonnegative(1), [0], [-2], False, [([1], "~", 0)]),  # ½x² - 2x
]


def _assembled(pieces, shared, generator):
    """The matrices, relations and slacks of all rows."""
    zeros, rows = [np.zeros(piece.X.shape) for piece in pieces], []
    for relation in shared:
        parts = [
            piece.data(generator) if piece.data else zero for piece, zero in zip(pieces, zeros, strict=True)
        ]
        rows.append((block_diag(*parts), relation, float(relation != "=")))
    for k, piece in enumerate(pieces):
        rows += [(block_diag(*zeros[:k], M, *zeros[k + 1 :]), *rest) for M, *rest in piece.rows]
    return rows


def _sides(rows, X):
    turns = {"=": 0, "~": 1, "<=": 1, ">=": -1}
    return [np.vdot(M, X).real + turns[relation] * slack for M, relation, slack in rows]


def reducible_problem(seed, cones=CONES):
    """One seed in eight has a norm as its objective, and one in eight a symmetry."""
    generator, kind = np.random.default_rng(seed), seed % 8
    builders = [own for own in cones if generator.random() < 0.6] or cones[:1]
    shared = ["=", "=", "<=", ">=", *["~"] * 3 * (kind > 3 or seed % 16 == 1)]
    if kind == 1:
        builders = [lambda own: matrix(own, 30, lambda M: M + M[::-1, ::-1]), *builders[-2:]]
    else:
        builders += [
            STRUCTURES[k] for k in {seed % len(STRUCTURES), *generator.integers(0, len(STRUCTURES), 2)}
        ]
    pieces = [build(generator) for build in builders]
    if kind == 2:
        pieces = [piece for piece in pieces if all(relation != "~" for _, relation, _ in piece.rows)]
        tail = lambda own: np.diag([0, *own.standard_normal(3)])  # noqa: E731
        pieces = [Piece(SecondOrder(4), np.diag([9.0, 5, 5, 5]), np.diag([1.0, 0, 0, 0]), tail), *pieces]
    rows, sense = _assembled(pieces, shared, generator), generator.choice([1, -1])
    X, S = (block_diag(*(getattr(piece, name) for piece in pieces)) for name in "XS")
    A, relations, _ = zip(*rows, strict=True)
    C = np.diag(np.eye(len(X))[0]) if kind == 2 else S - A[0] + A[1] - A[2] + A[3]
    weights = None
    if kind > 5:  # singular for one seed in eight
        weights = np.eye(relations.count("~"))
        root = generator.standard_normal((3, 9 - kind))
        weights[:3, :3] = root @ root.T
    blocks = [piece.block for piece in pieces]
    return Problem(
        sense * C, A, _sides(rows, X), relations, bool(sense < 0), blocks, constant=seed % 3, weights=weights
    )
