"""The planted suite for cones of vectors, Hermitian blocks and fitted rows.

Points on each cone's boundary, their normals and the tests of membership are closed forms.
"""

from dataclasses import dataclass

import numpy as np
from disguises import spans
from planted import KINDS, LIMIT
from scipy.linalg import block_diag

import lrsdp
from lrsdp import PSD, Exponential, Hermitian, Nonnegative, Power, RotatedSecondOrder, SecondOrder

FAMILIES = {
    "second-order": lambda generator: SecondOrder(int(generator.integers(2, 7))),
    "rotated": lambda generator: RotatedSecondOrder(int(generator.integers(3, 7))),
    "exponential": lambda generator: Exponential(),
    "power": lambda generator: Power(generator.uniform(0.1, 0.9)),
    "hermitian": lambda generator: Hermitian(int(generator.integers(2, 6))),
    "fitted rows": lambda generator: PSD(int(generator.integers(2, 6))),
}


def _noise(block, generator):
    M = generator.standard_normal((block.size,) * 2)
    if isinstance(block, Hermitian):
        M = M + 1j * generator.standard_normal(M.shape)
    return (M + M.conj().T) / 2 if isinstance(block, PSD | Hermitian) else np.diag(M.diagonal())


def _boundary(block, generator):
    """X on the boundary, S on that of the dual cone with S•X = 0, and a point inside both cones."""
    if isinstance(block, PSD | Hermitian | Nonnegative):
        axes, used = np.linalg.eigh(_noise(block, generator))[1], np.arange(block.size) < block.size // 2
        return *((axes * own) @ axes.conj().T for own in (used, ~used)), np.eye(block.size)
    u, v = generator.uniform(0.5, 2, 2)
    if isinstance(block, Exponential):
        t = generator.uniform(-1, 1)
        vectors = u * np.array([t, 1, np.exp(t)]), v * np.array([-1, t - 1, np.exp(-t)]), [-1, 1, 1]
    elif isinstance(block, Power):
        z, sign = u**block.alpha * v ** (1 - block.alpha), generator.choice([-1, 1])
        vectors = [u, v, sign * z], [block.alpha * z / u, (1 - block.alpha) * z / v, -sign], [1, 1, 0]
    else:
        heads = [u] if isinstance(block, SecondOrder) else [u, v]
        tail = generator.standard_normal(block.size - len(heads))
        tail *= (u if len(heads) == 1 else np.sqrt(2 * u * v)) / np.linalg.norm(tail)
        vectors = [*heads, *tail], [*heads[::-1], *-tail], np.arange(block.size) < len(heads)
    return [np.diag(np.array(own, dtype=float)) for own in vectors]


def is_member(block, x):
    if isinstance(block, Exponential):
        return x[1] > 0 and x[2] > 0 and x[0] <= x[1] * np.log(x[2] / x[1])
    if isinstance(block, Power):
        return min(x[:2]) >= 0 and x[0] ** block.alpha * x[1] ** (1 - block.alpha) >= abs(x[2])
    if isinstance(block, RotatedSecondOrder):
        return min(x[:2]) >= 0 and 2 * x[0] * x[1] >= x[2:] @ x[2:]
    return x[0] >= np.linalg.norm(x[1:]) if isinstance(block, SecondOrder) else x.min() >= 0


def _dots(A, X):
    return np.tensordot(A, X.conj()).real


@dataclass
class Trial:
    """The solver gets each row times `row_scales`, and each block in units of `units`."""

    kind: str
    blocks: list
    C: np.ndarray
    A: np.ndarray
    b: np.ndarray
    relations: np.ndarray
    X: np.ndarray
    multipliers: np.ndarray
    inside: np.ndarray
    row_scales: np.ndarray
    units: np.ndarray

    def problem(self):
        A = self.A * self.row_scales[:, None, None] * self.units
        return lrsdp.Problem(
            self.C * self.units, list(A), self.b * self.row_scales, self.relations, blocks=self.blocks
        )

    def objective(self, X):
        return _dots(self.C, X) + np.square(_dots(self.A, X) - self.b)[self.relations == "~"].sum() / 2

    @property
    def optimum(self):
        return {"optimal": self.objective(self.X), "infeasible": np.inf, "unbounded": -np.inf}[self.kind]

    def parts(self, X):
        """X as the solver would return it."""
        parts = []
        for block, span in zip(self.blocks, spans(self.blocks), strict=True):
            own = (X / self.units)[span, span]
            values, axes = np.linalg.eigh(own if isinstance(block, Hermitian) else own.real)
            is_matrix = isinstance(block, PSD | Hermitian)
            parts.append(axes * np.sqrt(values.clip(0)) if is_matrix else own.diagonal().real)
        return parts

    def error(self, parts):
        X = block_diag(*[own @ own.conj().T if own.ndim == 2 else np.diag(own) for own in parts]) * self.units
        for block, span, own in zip(self.blocks, spans(self.blocks), parts, strict=True):
            if own.ndim == 1 and not is_member(block, (X + LIMIT * self.inside).diagonal().real[span]):
                return np.inf
        residual = _dots(self.A, X) - self.b
        broken = np.abs(residual)[(self.relations == "=") | ((self.relations == "<=") & (residual > 0))]
        scale = 1 + np.abs(self.b[self.relations == "="]).max()
        return max(broken.max() / scale, abs(self.objective(X) - self.optimum) / (1 + abs(self.optimum)))


def trial(family, seed):
    generator, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    blocks = [FAMILIES[family](generator) for _ in range(generator.integers(1, 4))]
    blocks += [block for block in (PSD(4), Nonnegative(3)) if generator.random() < 0.4]
    X, S, inside = (
        block_diag(*own) for own in zip(*(_boundary(block, generator) for block in blocks), strict=True)
    )
    m = int(generator.integers(2, max(3, len(X))))
    *A, C = (block_diag(*(_noise(block, generator) for block in blocks)) for _ in range(m + 1))
    A, multipliers = np.array(A), generator.uniform(0.5, 2, m)
    relations = generator.choice(["=", "<=", "~" if family == "fitted rows" else "="], m)
    relations[0], is_fitted = "=", (relations == "~") & (np.arange(m) > 0)
    if kind == "optimal":  # a multiple of `inside` is feasible too, and row 0 gives the dual an interior
        A[0] = inside
        inner_size, size = _dots(inside, inside), _dots(inside, X)
        A[1:] -= np.multiply.outer(_dots(A[1:], way := inside * size / inner_size - X) / _dots(way, way), way)
        b, C = _dots(A, X) - multipliers * is_fitted, S - np.tensordot(multipliers, A, 1)
    elif kind == "infeasible":
        b, pulls = generator.standard_normal(m), (multipliers * ~is_fitted)[1:]
        A[0], b[0] = S + inside - np.tensordot(pulls, A[1:], 1), -1 - pulls @ b[1:]
    else:
        way = X + inside
        A, C = (
            M - np.multiply.outer(_dots(M, way) + fall, way) / _dots(way, way) for M, fall in ((A, 0), (C, 1))
        )
        b = _dots(A, inside) + (relations == "<=")
    if kind != "unbounded" and generator.random() < 0.3:  # a loose cap
        A, b = np.array([*A, inside]), np.append(b, 10 ** generator.uniform(3, 9))
        relations, multipliers = np.append(relations, "<="), np.append(multipliers, 0.0)
    row_scales = 10 ** (generator.uniform(-6, 6, len(b)) * (generator.random() < 0.3) * (relations != "~"))
    units = 10 ** (generator.uniform(-3, 3, len(blocks)) * (generator.random() < 0.3))
    units = np.repeat(units, [block.size for block in blocks])
    return Trial(kind, blocks, C, A, b, relations, X, multipliers, inside, row_scales, units)


def fault(case, result):
    if result.status in KINDS and result.status != case.kind:
        return f"{result.status}, but {case.kind}"
    if result.status == "optimal" and (error := case.error(result.blocks)) > LIMIT:
        return f"optimal, with an error of {error:.1e}"
    bound = result.certificate.proved_bound if result.status == "optimal" else result.bound
    if not (bound <= case.optimum or bound <= case.optimum + 1e-11 * (1 + abs(case.optimum))):
        return f"the bound {bound} on the optimum {case.optimum}"
    return None


def examine(family, seed, method="auto"):
    """Solve a trial, stop it early, and forge answers to it. Gives the status and all that was false."""
    case = trial(family, seed)
    problem, multipliers = case.problem(), case.multipliers / case.row_scales
    result = lrsdp.solve(problem, method=method)
    early = lrsdp.solve(problem, method=method, callback=lambda step: step.iteration > seed % 5)
    faults = [fault(case, result), fault(case, early)]
    forged = [{"ray": multipliers}] * (case.kind != "infeasible")
    forged += [{"factor": case.parts(case.X), "ray": case.parts(case.X - 0.01 * case.inside)}] * (
        case.kind != "unbounded"
    )
    for X in (1.01 * case.X, case.X - 0.01 * case.inside, case.X + 0.01 * case.inside):
        if case.kind != "optimal" or case.error(case.parts(X)) > 10 * LIMIT:
            forged.append({"factor": case.parts(X), "multipliers": multipliers})
    faults += ["a forged answer passes" for own in forged if lrsdp.certify(problem, **own).holds]
    return case, result, [found for found in faults if found]
