"""Whether a vector lies in its cone, in ball arithmetic. A comparison of balls is true only if it is sure."""

from collections.abc import Sequence

from flint import arb

from .._model.cones import Block, Exponential, Power, RotatedSecondOrder, SecondOrder


def is_in_cone(block: Block, x: Sequence[arb]) -> bool:
    if isinstance(block, SecondOrder):
        return x[0] >= 0 and x[0] * x[0] >= sum(own * own for own in x[1:])
    if isinstance(block, RotatedSecondOrder):
        return x[0] >= 0 and x[1] >= 0 and 2 * x[0] * x[1] >= sum(own * own for own in x[2:])
    if isinstance(block, Exponential):
        if x[1] == 0:
            return x[0] <= 0 and x[2] >= 0
        return x[1] > 0 and x[2] > 0 and x[0] <= x[1] * (x[2] / x[1]).log()
    if isinstance(block, Power):
        alpha = arb(block.alpha)
        return x[0] >= 0 and x[1] >= 0 and (x[2] == 0 or abs(x[2]) <= x[0] ** alpha * x[1] ** (1 - alpha))
    return False


def is_in_dual_cone(block: Block, s: Sequence[arb]) -> bool:
    if isinstance(block, Exponential):  # u < 0 and -u·exp(v/u - 1) <= w, or a limit of such
        return is_in_cone(block, [s[0] - s[1], -s[0], s[2]])
    if isinstance(block, Power):
        return is_in_cone(block, [s[0] / block.alpha, s[1] / (1 - arb(block.alpha)), s[2]])
    return is_in_cone(block, s)


def is_semidefinite(matrix: list[list[arb]]) -> bool:
    """By elimination: each pivot is positive, or its whole row is zero. Only the upper triangle is read."""
    for k, row in enumerate(matrix):
        if not row[k] > 0:
            if all(own == 0 for own in row[k:]):
                continue
            return False
        for i in range(k + 1, len(row)):
            share = row[i] / row[k]
            matrix[i][i:] = [own - share * other for own, other in zip(matrix[i][i:], row[i:], strict=True)]
    return True
