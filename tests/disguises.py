"""Changes to a planted problem that must not change its answer, each with its way back."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from sdp_cases import Case

from lrsdp import PSD, Nonnegative

SIGNS = {"=": 0, "<=": 1, ">=": -1}


def signs_of(case):
    return np.array([SIGNS[relation] for relation in case.relations], dtype=float)


def spans(blocks):
    ends = np.cumsum([block.size for block in blocks])
    return [slice(end - block.size, end) for block, end in zip(blocks, ends, strict=True)]


def random_matrix(generator, blocks, density):
    mask = block_diag(*[np.tri(b.size) if isinstance(b, PSD) else np.eye(b.size) for b in blocks])
    while not (kept := mask * (generator.random(mask.shape) < density)).any():
        pass
    lower = kept * generator.choice([-1, 1], mask.shape) * generator.uniform(0.3, 1.5, mask.shape)
    return lower + np.tril(lower, -1).T


def _same(value):
    return value


@dataclass
class Disguised:
    """`case` is what the solver gets. The maps lead back to the undisguised problem, and `hide` from it."""

    case: Case
    matrix_back: Callable = _same
    multipliers_back: Callable = _same
    hide: Callable = lambda X, multipliers: (X, multipliers)

    def then(self, later):
        return Disguised(
            later.case,
            lambda X: self.matrix_back(later.matrix_back(X)),
            lambda multipliers: self.multipliers_back(later.multipliers_back(multipliers)),
            lambda *answer: later.hide(*self.hide(*answer)),
        )


def _with_rows(case, matrices, b, relations):
    return replace(
        case,
        A=np.array([*case.A, *matrices]),
        b=np.append(case.b, b),
        relations=[*case.relations, *relations],
    )


def idle_rows(case, generator, solution):
    """Limits up to 1e9 that the answer never meets, and that leave a ray alone."""
    n, m, matrices, limits, relations = len(case.C), len(case.b), [], [], []
    for _ in range(generator.integers(1, 4)):
        M = np.eye(n) if generator.random() < 0.5 else random_matrix(generator, case.blocks, 0.3)
        size = 1 + np.vdot(np.abs(M), np.abs(solution))
        sign = generator.choice([-1, 1])
        if case.optimum == -np.inf:
            M = -M if np.vdot(M, solution) > 0 else M
        matrices.append(sign * M)
        limits.append(sign * max(10 * size, 10 ** generator.uniform(3, 9)))
        relations.append("<=" if sign > 0 else ">=")
    return Disguised(
        _with_rows(case, matrices, limits, relations),
        multipliers_back=lambda multipliers: multipliers[:m],
        hide=lambda X, multipliers: (X, np.pad(multipliers, (0, len(limits)))),
    )


def unrelated_block(case, generator, solution):
    """A block with a row of its own, whose X is up to 1e9 or whose cost is."""
    size, n, m = int(generator.integers(1, 4)), len(case.C), len(case.b)
    block, large = (PSD if generator.random() < 0.5 else Nonnegative)(size), 10 ** generator.uniform(5, 9)
    b, price = [(large, 1.0), (large, 0.0), (1.0, large), (0.0, large)][generator.integers(4)]
    costs, first = price * (1.0 + np.arange(size)), np.diag(np.eye(size)[0])
    relation = "=" if generator.random() < 0.5 and b else ">="
    wider = replace(
        case,
        C=block_diag(case.C, np.diag(costs)),
        A=np.pad(case.A, [(0, 0), (0, size), (0, size)]),
        blocks=[*case.blocks, block],
        optimum=case.optimum + price * b,
    )
    return Disguised(
        _with_rows(wider, [block_diag(np.zeros((n, n)), np.eye(size))], [b], [relation]),
        lambda X: X[:n, :n],
        lambda multipliers: multipliers[:m],
        lambda X, multipliers: (
            block_diag(X, b * first * np.isfinite(case.optimum)),
            np.append(multipliers, -price),
        ),
    )


def big_m(case, generator, solution):
    """Each row may be broken, at a price up to 1e9 that is far above its multiplier."""
    if not np.isfinite(case.optimum):
        return Disguised(case)
    n, m, price = len(case.C), len(case.b), 10 ** generator.uniform(5, 9)
    A = np.array(
        [block_diag(M, np.diag(np.append(row, -row))) for M, row in zip(case.A, np.eye(m), strict=True)]
    )
    return Disguised(
        replace(
            case, C=block_diag(case.C, price * np.eye(2 * m)), A=A, blocks=[*case.blocks, Nonnegative(2 * m)]
        ),
        lambda X: X[:n, :n],
        hide=lambda X, multipliers: (np.pad(X, (0, 2 * m)), multipliers),
    )


def scaled_rows(case, generator, solution):
    scales = 10 ** generator.uniform(-6, 6, len(case.b))
    return Disguised(
        replace(case, A=case.A * scales[:, None, None], b=case.b * scales),
        multipliers_back=lambda multipliers: multipliers * scales,
        hide=lambda X, multipliers: (X, multipliers / scales),
    )


def congruence(case, generator, solution):
    """DXD, with D from 1e-2 to 1e2."""
    d = 10 ** generator.uniform(-2, 2, len(case.C))
    scales = np.outer(d, d)
    return Disguised(
        replace(case, C=case.C / scales, A=case.A / scales),
        lambda X: X / scales,
        hide=lambda X, multipliers: (X * scales, multipliers),
    )


def reordered(case, generator, solution):
    rows, blocks = generator.permutation(len(case.b)), generator.permutation(len(case.blocks))
    every = np.arange(len(case.C))
    order = np.concatenate([generator.permutation(every[spans(case.blocks)[k]]) for k in blocks])
    moved, back = case.with_rows(rows), np.argsort(order)
    return Disguised(
        replace(
            moved,
            C=case.C[order][:, order],
            A=moved.A[:, order][:, :, order],
            blocks=[case.blocks[k] for k in blocks],
        ),
        lambda X: X[back][:, back],
        lambda multipliers: multipliers[np.argsort(rows)],
        lambda X, multipliers: (X[order][:, order], multipliers[rows]),
    )


def tiny_optimum(case, generator, solution):
    """An equality moves into the cost, so that the optimum is 1e-8 of the data's scale."""
    sizes = np.abs(case.b) * (signs_of(case) == 0)
    if not np.isfinite(case.optimum) or sizes.max() < 0.1:
        return Disguised(case)
    shift = np.eye(len(sizes))[sizes.argmax()] * (1e-8 - case.optimum) / case.b[sizes.argmax()]
    return Disguised(
        replace(case, C=case.C + np.tensordot(shift, case.A, 1), optimum=1e-8),
        multipliers_back=lambda multipliers: multipliers + shift,
        hide=lambda X, multipliers: (X, multipliers - shift),
    )


DISGUISES = (tiny_optimum, big_m, unrelated_block, idle_rows, congruence, idle_rows, scaled_rows, reordered)
