"""Moment and sum-of-squares relaxations, and problems with entrywise bounds, as their users state them."""

import itertools

import numpy as np

from lrsdp import Problem


def binary_quadratic(count, seed=0):
    """min xᵀQx + eᵀx over x in {-1, 1}ⁿ: its cost on the monomials of degree up to two, and its optimum."""
    generator = np.random.default_rng(seed)
    Q, e = generator.standard_normal((count, count)), generator.standard_normal(count)
    monomials = np.array(
        [0, *(1 << a | 1 << b for a, b in sorted(np.argwhere(np.tri(count)).tolist(), key=np.ptp))]
    )
    C = np.zeros((len(monomials),) * 2)
    C[1 : count + 1, 1 : count + 1], C[0, 1 : count + 1], C[1 : count + 1, 0] = (Q + Q.T) / 2, e / 2, e / 2
    points = np.array(list(itertools.product([-1, 1], repeat=count)))
    return C, monomials, (np.vecdot(points @ Q, points) + points @ e).min()


def moment_form(C, monomials):
    """Entries that stand for the same product are tied in a chain."""
    i, j = np.triu_indices(len(C))
    order = np.argsort(monomials[i] ^ monomials[j], kind="stable")
    i, j = i[order], j[order]
    tied = np.flatnonzero(np.diff(monomials[i] ^ monomials[j]) == 0)
    rows, both = np.tile(np.arange(1, len(tied) + 1), 2), np.r_[0, tied, tied + 1]
    values = np.r_[1, np.repeat([1, -1], len(tied))] * np.where(i == j, 1, 0.5)[both]
    return Problem.from_entries(C, np.r_[0, rows], i[both], j[both], values, np.eye(1, len(tied) + 1)[0])


def squares_form(C, monomials):
    """The dual of `moment_form`. Its optimum is tr C less that one's."""
    i, j = np.triu_indices(len(C), 1)
    rows = np.unique(monomials[i] ^ monomials[j], return_inverse=True)[1]
    return Problem.from_entries(np.eye(len(C)), rows, i, j, np.ones(len(i)), np.bincount(rows, 2 * C[i, j]))


def least_shift(coefficients, basis):
    """min t such that p + t is a sum of squares. Monomials are tuples of exponents, and basis[0] is 1."""
    i, j = np.triu_indices(len(basis))
    products, rows = np.unique(np.array(basis)[i] + np.array(basis)[j], axis=0, return_inverse=True)
    b = [coefficients.get(tuple(own), 0.0) for own in products.tolist()]
    C = np.diag(np.eye(len(basis))[0])
    return Problem.from_entries(C, rows.ravel()[1:] - 1, i[1:], j[1:], np.ones(len(i) - 1), b[1:])


def clusters(count, groups):
    """Peng and Wei's k-means relaxation, which is exact for groups so far apart, and its optimum."""
    labels = np.arange(count) % groups
    points = 8 * np.eye(groups)[labels] + np.random.default_rng(0).standard_normal((count, groups))
    distances = np.square(points[:, None] - points).sum(axis=2)
    sums = [np.outer(own, np.ones(count)) for own in np.eye(count)]
    problem = Problem(distances, [*sums, np.eye(count)], [1] * count + [groups], lower=0)
    together = (labels[:, None] == labels) / np.bincount(labels)[labels]
    return problem, together, np.vdot(distances, together)
