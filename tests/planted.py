"""Problems with a planted answer, disguises that must not change it, and a judge of what comes back.

The judge maps each answer back to the undisguised problem, whose data is all of order one, and checks
it there with dense algebra. It never reads the certificate's residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from sdp_cases import Case

import lrsdp
from lrsdp import PSD, Free, Nonnegative
from lrsdp.protocol import Iterate

KINDS = ("optimal", "optimal", "infeasible", "unbounded")
LIMIT = 1e-4  # on the undisguised problem: tol = 1e-6, times the number of terms that a row may have
SIGNS = {"=": 0, "<=": 1, ">=": -1}


def signs_of(case):
    return np.array([SIGNS[relation] for relation in case.relations], dtype=float)


def spans(blocks):
    ends = np.cumsum([block.size for block in blocks])
    return [slice(end - block.size, end) for block, end in zip(blocks, ends, strict=True)]


def as_matrix(parts):
    return block_diag(*[part @ part.T if part.ndim == 2 else np.diag(part) for part in parts])


def as_parts(blocks, X):
    parts = []
    for block, span in zip(blocks, spans(blocks), strict=True):
        values, vectors = np.linalg.eigh(X[span, span])
        is_psd = isinstance(block, PSD)
        parts.append(vectors * np.sqrt(values.clip(0)) if is_psd else X[span, span].diagonal().copy())
    return parts


def _random_blocks(generator):
    blocks = [PSD(int(generator.integers(2, 9))) for _ in range(generator.choice([0, 1, 1, 1, 2]))]
    if not blocks or generator.random() < 0.5:
        blocks.append(Nonnegative(int(generator.integers(3, 7))))
    if generator.random() < 0.3:
        blocks.append(Free(int(generator.integers(1, 3))))
    return blocks


def _random_matrix(generator, blocks, density):
    mask = block_diag(*[np.tri(b.size) if isinstance(b, PSD) else np.eye(b.size) for b in blocks])
    while not (kept := mask * (generator.random(mask.shape) < density)).any():
        pass
    lower = kept * generator.choice([-1, 1], mask.shape) * generator.uniform(0.3, 1.5, mask.shape)
    return lower + np.tril(lower, -1).T


def _complementary(generator, blocks):
    """X in the cone and S in its dual, with XS = 0 and X + S of full rank. Some X have zero rows."""
    primal, dual = [], []
    for block in blocks:
        is_turned = isinstance(block, PSD) and generator.random() < 0.8
        axes = (
            np.linalg.qr(generator.standard_normal((block.size,) * 2))[0] if is_turned else np.eye(block.size)
        )
        sizes = generator.uniform(0.5, 2, block.size)
        used = np.arange(block.size) < generator.integers(1, max(2, block.size // 2 + 1))
        if isinstance(block, Free):
            sizes, used = sizes * generator.choice([-1, 1], block.size), np.ones(block.size, dtype=bool)
        primal.append((axes * (sizes * used)) @ axes.T)
        dual.append((axes * (sizes * ~used)) @ axes.T)
    return block_diag(*primal), block_diag(*dual)


def _without(matrices, direction):
    """The matrices less their parts along one direction, changed only where they have entries."""
    for M in matrices:
        along = direction * (M != 0)
        if np.abs(along).max() > 1e-12:
            M -= np.vdot(M, direction) / np.vdot(along, direction) * along
            M[np.abs(M) < 1e-12] = 0.0


def plant(kind, generator):
    """A case with an interior where it is feasible. An optimal one comes with its X and multipliers."""
    blocks, density = _random_blocks(generator), generator.choice([1.0, 1.0, 0.4])
    is_free = np.concatenate([[isinstance(block, Free)] * block.size for block in blocks])
    m = int(
        generator.integers(2, max(3, sum(b.size * (1 + isinstance(b, PSD) * b.size // 4) for b in blocks)))
    )
    X, S = _complementary(generator, blocks)
    A = np.array([_random_matrix(generator, blocks, density) for _ in range(m)])
    signs = generator.choice([0, 1, -1], m) * (generator.random() < 0.7)
    multipliers = np.where(signs, signs, generator.choice([-1, 1], m)) * generator.uniform(0.5, 2, m)
    C, inner = _random_matrix(generator, blocks, 1.0), X + S
    if kind == "optimal":
        _without(A[1:], S)
        A[0], signs[0] = (
            X * ~is_free,
            0,
        )  # so X + tS is feasible and inside the cone, and S + tA[0] inside its dual
        is_loose = (signs != 0) & (generator.random(m) < 0.4)
        multipliers *= ~is_loose
        b, C = np.tensordot(A, X) + signs * is_loose, S - np.tensordot(multipliers, A, 1)
        optimum = float(np.vdot(C, X))
    elif kind == "infeasible":
        if generator.random() < 0.5:  # the rows let X run off, and the objective draws it there
            _without([*A, C], X)
            C -= X / np.vdot(X, X)
        else:
            S = S + X * ~is_free
        b, signs[0], multipliers[0] = generator.standard_normal(m), 0, 1.0
        A[0], b[0] = S - np.tensordot(multipliers[1:], A[1:], 1), -1 - multipliers[1:] @ b[1:]
        optimum = np.inf
    else:
        _without([*A, C], X)
        b, C, optimum = np.tensordot(A, inner) + signs, C - X / np.vdot(X, X), -np.inf
    for array in (A, b, C):
        array[np.abs(array) < 1e-12] = 0.0
    case = Case(C, A, b, [["=", "<=", ">="][sign] for sign in signs], blocks, optimum)
    return case, X, multipliers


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
        M = np.eye(n) if generator.random() < 0.5 else _random_matrix(generator, case.blocks, 0.3)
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


@dataclass
class Trial:
    kind: str
    plain: Case
    X: np.ndarray  # the planted solution or direction
    multipliers: np.ndarray
    disguised: Disguised
    names: list
    maximize: bool
    start: Iterate | None

    def problem(self):
        case = self.disguised.case
        return replace(case, C=-case.C if self.maximize else case.C, maximize=self.maximize).problem()

    def solve(self, **options):
        return lrsdp.solve(self.problem(), start=self.start, **options)


def trial(seed):
    """Each disguise is put on with probability 0.3, and so is a stale start."""
    generator, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    plain, X, multipliers = plant(kind, generator)
    disguised, names = Disguised(plain), []
    for disguise in DISGUISES:
        if generator.random() < 0.3:
            disguised = disguised.then(disguise(disguised.case, generator, disguised.hide(X, multipliers)[0]))
            names.append(disguise.__name__)
    start = None
    if generator.random() < 0.3:  # the answer to a problem whose data has since moved by 1% to 30%
        drift = 1 + 10 ** generator.uniform(-2, -0.5) * generator.choice([-1, 1], len(X))
        stale, its_multipliers = disguised.hide(X * np.outer(drift, drift), multipliers * drift[0])
        parts = as_parts(disguised.case.blocks, stale)
        factor = np.vstack(
            [
                np.pad(
                    p if p.ndim == 2 else np.zeros((len(p), 0)),
                    [(0, 0), (0, 8 - p.size // len(p) * (p.ndim - 1))],
                )
                for p in parts
            ]
        )
        start = Iterate(factor, its_multipliers, np.concatenate([[], *(p for p in parts if p.ndim == 1)]))
        names.append("stale_start")
    return Trial(kind, plain, X, multipliers, disguised, names, bool(generator.integers(2)), start)


def _violation(case, X, b):
    residual = np.tensordot(case.A, X) - b
    return np.abs(residual[signs_of(case) * residual >= 0]).max(initial=0.0)


def _deficit(case, S):
    """How far S is from the dual cone."""
    spectra = [np.linalg.eigvalsh(S[span, span]) for span in spans(case.blocks)]
    return max(
        np.abs(s).max() if isinstance(b, Free) else -s[0] for b, s in zip(case.blocks, spectra, strict=True)
    )


def optimality_error(trial, X, multipliers):
    """The largest error of a disguised answer, on the undisguised problem."""
    case, X, multipliers = (
        trial.plain,
        trial.disguised.matrix_back(X),
        trial.disguised.multipliers_back(multipliers),
    )
    size = 1 + abs(case.optimum)
    return max(
        _violation(case, X, case.b) / (1 + np.abs(case.b).max()),
        abs(np.vdot(case.C, X) - case.optimum) / size,
        abs(case.b @ multipliers + case.optimum) / size,
        _deficit(case, case.C + np.tensordot(multipliers, case.A, 1)) / (1 + np.abs(multipliers).max()),
    )


def fault(trial, result):
    """What is false in a result, or None. A status that claims nothing is not false."""
    optimum, bound = trial.disguised.case.optimum, result.bound * (-1 if trial.maximize else 1)
    if result.status in ("optimal", "infeasible", "unbounded") and result.status != trial.kind:
        return f"{result.status}, but {trial.kind}"
    X = as_matrix(result.blocks)
    if result.status == "optimal":
        if (error := optimality_error(trial, X, result.multipliers)) > LIMIT:
            return f"optimal, with an error of {error:.1e}"
        bound = result.certificate.proved_bound * (-1 if trial.maximize else 1)
    if result.status == "unbounded":
        plain, point = trial.plain, trial.disguised.matrix_back(X)
        if _violation(plain, point, plain.b) > 10 * LIMIT * (1 + np.abs(plain.b).max()):
            return "unbounded, from a point that is not feasible"
    # Rounding in the disguised data moves the optimum a little.
    if not (bound <= optimum or bound <= optimum + 1e-11 * (1 + abs(optimum))):
        return f"the bound {bound} on the optimum {optimum}"
    return None


def forgeries(trial, generator):
    """Wrong answers, as keywords of `certify`. Each is off by 1e-3 or more on the undisguised problem."""
    disguised, X, multipliers = trial.disguised, trial.X, trial.multipliers
    blocks, n, m = disguised.case.blocks, len(X), len(multipliers)

    def keywords(X, multipliers):
        hidden, its_multipliers = disguised.hide(X, multipliers)
        return {"factor": as_parts(blocks, hidden), "multipliers": its_multipliers}

    for size in (1e-2, 1.0, 1e7):
        drift = 1 + size * generator.random(n)
        pulled = multipliers * (1 + size * generator.random(m))
        for point, pulls in (
            (X * np.outer(drift, drift), multipliers),
            (X, pulled),
            (X * (1 + size), pulled),
        ):
            forged = keywords(point, pulls)
            if trial.kind != "optimal" or optimality_error(trial, *disguised.hide(point, pulls)) > 10 * LIMIT:
                yield forged
            if trial.kind != "infeasible":
                yield {"ray": forged["multipliers"] - keywords(point, 0 * pulls)["multipliers"]}
            if trial.kind != "unbounded":
                yield {**keywords(X, multipliers), "ray": forged["factor"]}
    if trial.kind == "optimal":
        yield from (
            keywords(*wrong)
            for wrong in ((0 * X, multipliers), (X, 0 * multipliers))
            if optimality_error(trial, *disguised.hide(*wrong)) > 10 * LIMIT
        )


def examine(seed, method):
    """Solve a trial, stop it early, and forge answers to it. Gives the status and all that was false."""
    case, generator = trial(seed), np.random.default_rng([seed, 1])
    problem, result = case.problem(), case.solve(method=method)
    last = int(generator.integers(1, 8))
    early = case.solve(method=method, callback=lambda step: step.iteration >= last)
    faults = [fault(case, result), fault(case, early)]
    if result.status == case.kind and not lrsdp.certify(problem, result).holds:
        faults.append("certify refuses the solver's own answer")
    for forged in forgeries(case, generator):
        certificate = lrsdp.certify(problem, **forged)
        bound, optimum = certificate.proved_bound * (-1 if case.maximize else 1), case.disguised.case.optimum
        if certificate.holds:
            faults.append(f"a forged answer passes as {certificate.claim}")
        elif not (bound <= optimum or bound <= optimum + 1e-11 * (1 + abs(optimum))):
            faults.append(f"a forged answer proves the bound {bound} on the optimum {optimum}")
    return case, result, [found for found in faults if found]
