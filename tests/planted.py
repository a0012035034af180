"""Problems with a planted answer, disguises that must not change it, and a judge of what comes back.

The judge maps each answer back to the undisguised problem, whose data is all of order one, and checks
it there with dense algebra. It never reads the certificate's residuals.
"""

from dataclasses import dataclass, replace

import numpy as np
from disguises import DISGUISES, Disguised, random_matrix, signs_of, spans
from scipy.linalg import block_diag
from sdp_cases import Case

import lrsdp
from lrsdp import PSD, Free, Nonnegative
from lrsdp._model.problem import compiled
from lrsdp.protocol import Iterate

KINDS = ("optimal", "optimal", "infeasible", "unbounded")
LIMIT = 1e-4  # on the undisguised problem: tol = 1e-6, times the number of terms that a row may have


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
    A = np.array([random_matrix(generator, blocks, density) for _ in range(m)])
    signs = generator.choice([0, 1, -1], m) * (generator.random() < 0.7)
    multipliers = np.where(signs, signs, generator.choice([-1, 1], m)) * generator.uniform(0.5, 2, m)
    C, inner = random_matrix(generator, blocks, 1.0), X + S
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
    if method == "dense-low-rank" and not compiled(case.problem()).layout.groups:  # it needs a matrix
        method = "low-rank"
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
