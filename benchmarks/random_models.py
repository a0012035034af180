"""Small random CVXPY models, written as users write them: `model(seed)` and `describe(seed)`.

Each is built around a planted feasible point. Some then lose their budget, or gain a contradiction.
"""

import itertools
from typing import Any

import cvxpy as cp
import numpy as np
from random_atoms import ATOMS, CONES, Draw

# Together these leave about four models in five with an optimum.
_UNBUDGETED = 0.35
_CONTRADICTED = 0.09

Parts = tuple[Any, list[Any]]  # a convex cost, and constraints


def model(seed: int) -> cp.Problem:
    return _build(seed)[0]


def describe(seed: int) -> str:
    return _build(seed)[1]


def _build(seed: int) -> tuple[cp.Problem, str]:
    draw = Draw(seed)
    family = draw.pick(*_FAMILIES)
    cost, constraints = family(draw)
    if draw.chance(_CONTRADICTED, "contradiction"):
        constraints += _contradiction(draw)
    if draw.chance(0.08, "unused variable"):
        spare = cp.Variable(2)
        spare.value = np.zeros(2)
        cost, constraints = cost + 0 * spare[0], [*constraints, *draw.pick([], [spare[1] >= 0])]
    if draw.chance(0.08, "scaled objective"):
        cost = 10.0 ** draw.pick(-3, -2, 2, 3) * cost
    if draw.chance(0.15, "constant"):
        cost = cost + draw.pick(1, -7, 1e3, -1e6)
    elif draw.chance(0.06, "cancelling constant"):
        cost = cost - _planted(cost)
    if constraints and draw.chance(0.06, "no objective"):
        cost = cp.Constant(0)
    problem = cp.Problem(cp.Maximize(-cost) if draw.chance(0.35) else cp.Minimize(cost), constraints)
    for variable in problem.variables():
        variable.value = None
    return problem, f"{family.__name__.strip('_').replace('_', ' ')}: {', '.join(dict.fromkeys(draw.notes))}"


def _planted(expression: Any) -> np.ndarray:
    return np.real(expression.value)


def _variable(point: np.ndarray, **attributes: Any) -> cp.Variable:
    variable = cp.Variable(point.shape, **attributes)
    variable.save_value(point)  # assigning to `value` would reject the rounding in a singular matrix
    return variable


def _vector_unknowns(draw: Draw) -> None:
    size = draw.count(9, 30) if draw.chance(0.08) else draw.count(1, 8)
    point, kind = draw.numbers(size), draw.pick(*["free"] * 6, "nonneg", "nonneg", "nonpos", "bounds")
    draw.notes.append(f"{size} {kind}")
    if kind == "bounds":
        draw.unknowns = _variable(point, bounds=[point - draw.slack(size), point + draw.slack(size)])
    elif kind != "free":
        draw.unknowns = _variable(abs(point) * (1 if kind == "nonneg" else -1), **{kind: True})
    elif draw.chance(0.2, "mixed units"):
        units = 10.0 ** draw.rng.integers(-3, 4, size)
        draw.unknowns = cp.multiply(1 / units, _variable(point * units))
    elif draw.chance(0.1, "far origin"):
        origin = draw.numbers(size) * draw.pick(10, 1e3)
        draw.unknowns = _variable(point + origin) - origin
    else:
        draw.unknowns = _variable(point)


def _matrix_unknowns(draw: Draw) -> None:
    order, kind = draw.count(2, 4), draw.pick("PSD", "PSD", "NSD", "symmetric", "diag", "plain")
    draw.notes.append(f"order {order} {kind}")
    if kind == "diag":
        draw.unknowns = cp.diag(_variable(np.diag(draw.numbers(order)), diag=True))
    elif kind == "plain":
        draw.unknowns = cp.vec(_variable(draw.numbers(order, 2)), order="F")
    else:
        matrix = _variable(draw.gram(order) * (-1 if kind == "NSD" else 1), **{kind: True})
        draw.unknowns = matrix[np.triu_indices(order)]


def _budget(draw: Draw, *norms: Any) -> list[Any]:
    if draw.chance(_UNBUDGETED, "no budget"):
        return []
    unknowns, norm = draw.unknowns, draw.pick("box", "box", *norms)
    if norm != "box":
        return [norm(unknowns) <= np.ceil(norm(unknowns).value) + draw.slack()]
    radius = np.ceil(abs(unknowns.value).max()) + draw.count(0, 3)
    return [unknowns >= -radius, unknowns <= radius]


def _rows(draw: Draw, most: int) -> list[Any]:
    unknowns, constraints = draw.unknowns, []
    for is_equality in (True, False):
        count = draw.count(0, min(most, unknowns.size // 2) if is_equality else most)
        if not count:
            continue
        rows = draw.sparse(count, unknowns.size)
        if draw.chance(0.1, "zero row"):
            rows = np.vstack([rows, 0 * rows[0]])
        if draw.chance(0.2, "dependent row"):
            rows = np.vstack([rows, draw.pick(rows[0], draw.numbers(len(rows)) @ rows)])
        units = 10.0 ** (draw.rng.integers(-3, 4, len(rows)) * draw.chance(0.1, "scaled rows"))
        left = rows * units[:, None] @ unknowns
        if not is_equality:
            constraints.append(left <= left.value + units * draw.slack(len(rows)))
        elif draw.chance(0.2, "split equality"):
            constraints += [left <= left.value, left >= left.value]
        else:
            constraints.append(left == left.value)
    if draw.chance(0.08, "fixed variable"):
        constraints.append(unknowns[0] == unknowns.value[0])
    if draw.chance(0.12, "loose bounds"):
        limit = 10.0 ** draw.count(3, 6)
        constraints += [unknowns <= limit, unknowns >= -limit][: draw.count(1, 2)]
    return constraints


def _contradiction(draw: Draw) -> list[Any]:
    row, margin = draw.vector(1)[0], draw.pick(0.01, 1, 1, 10)
    return draw.pick(
        [row >= row.value + margin, row <= row.value],
        [row == row.value + margin, 2 * row == 2 * row.value],
        [cp.norm2(draw.unknowns - draw.unknowns.value) <= 1, draw.unknowns[0] >= draw.unknowns.value[0] + 2],
        [cp.square(row) <= -margin],
    )


def _linear_cost(draw: Draw) -> Any:
    return draw.numbers(draw.unknowns.size) @ draw.unknowns


def _named(draw: Draw, table: dict[str, Any], prefix: str = "") -> Any:
    name = draw.pick(*(name for name in table if name.startswith(prefix)))
    draw.notes.append(name)
    return table[name](draw)


def _atoms(draw: Draw) -> Parts:
    draw.pick(_vector_unknowns, _vector_unknowns, _matrix_unknowns)(draw)
    in_cost, in_constraints = draw.pick((1, 0), (1, 0), (0, 1), (0, 1), (1, 1), (2, 0), (2, 1), (0, 2))
    cost = _linear_cost(draw) if not in_cost or draw.chance(0.5) else 0
    constraints = _rows(draw, 2) + _budget(draw, cp.norm1, cp.norm2, cp.sum_squares)
    for _ in range(in_cost):
        atom = _named(draw, ATOMS)
        cost = cost + draw.weights() * (1 if atom.is_convex() else -1) * cp.sum(atom)
    for _ in range(in_constraints):
        atom = _named(draw, ATOMS)
        atom = cp.sum(atom) if draw.chance(0.4) else atom
        # Rounding outwards keeps the point feasible where the value is itself found by a solver.
        value, slack = 100 * _planted(atom), draw.slack(*atom.shape)
        upper, lower = np.ceil(value) / 100 + slack, np.floor(value) / 100 - slack
        constraints.append(atom <= upper if atom.is_convex() else atom >= lower)
    return cost, constraints


def _cones(draw: Draw) -> Parts:
    _vector_unknowns(draw)
    cones = [_named(draw, CONES) for _ in range(draw.count(1, 3))]
    return _linear_cost(draw), cones + _rows(draw, 2) + _budget(draw, cp.norm2)


def _linear_program(draw: Draw) -> Parts:
    _vector_unknowns(draw)
    return _linear_cost(draw), _rows(draw, 2 * draw.unknowns.size) + _budget(draw)


def _quadratic_program(draw: Draw) -> Parts:
    _vector_unknowns(draw)
    if draw.chance(0.2, "expanded least squares"):  # its three terms cancel at the optimum
        data = draw.numbers(draw.unknowns.size + 1, draw.unknowns.size) * draw.pick(1, 30)
        target = data @ draw.unknowns.value
        square = cp.quad_form(draw.unknowns, cp.psd_wrap(data.T @ data))
        cost = square - 2 * target @ data @ draw.unknowns + target @ target
    else:
        square = _named(draw, ATOMS, draw.pick("quad_form", "quad_form", "sum_squares"))
        cost = (1 if square.is_convex() else -1) * cp.sum(square) + draw.pick(0, 1, 1) * _linear_cost(draw)
    return cost, _rows(draw, draw.unknowns.size) + _budget(draw)


def _matrix_inequalities(draw: Draw) -> Parts:
    _vector_unknowns(draw)
    constraints = _rows(draw, 1) + _budget(draw, cp.norm2)
    for _ in range(draw.count(1, 2)):
        order = draw.count(2, 5)
        mask, target = np.ones((order, order)), draw.pick(draw.gram, draw.definite_data)(order)
        if draw.chance(0.3, "zero on the diagonal"):
            mask[0, 0] = target[0] = target[:, 0] = 0
        constraints.append(cp.multiply(mask, draw.symmetric(order, target)) >> 0)
    return _linear_cost(draw), constraints


def _gram_matrix(draw: Draw) -> Parts:
    order = draw.count(2, 5)
    is_centred = draw.chance(0.6, "shared null vector")
    null = draw.pick(np.ones(order), draw.weights(order)) * is_centred
    projector = (null @ null or 1) * np.eye(order) - np.outer(null, null)
    point = projector @ draw.pick(draw.gram, draw.definite_data)(order) @ projector / projector.max() ** 2
    attribute = draw.pick("PSD", "symmetric")
    matrix = _variable(point, **{attribute: True})
    draw.unknowns = matrix[np.triu_indices(order)]
    constraints = [matrix >> 0] if attribute == "symmetric" else []
    for direction in draw.sparse(draw.count(1, order + 2), order) @ projector:
        length = direction @ matrix @ direction
        constraints.append(draw.pick(length == length.value, length <= length.value + draw.slack()))
    if is_centred and draw.chance(0.5, "centred"):
        constraints.append(draw.pick(null @ matrix @ null, matrix @ null) == 0)
    if not draw.chance(_UNBUDGETED, "no budget"):
        spread = cp.trace(draw.pick(np.eye(order), projector) @ matrix)
        constraints.append(spread <= np.ceil(spread.value))
    data = draw.pick(-np.eye(order), draw.symmetric_data(order), draw.gram(order))
    return cp.trace(projector @ data @ projector @ matrix), constraints


def _sum_of_squares(draw: Draw) -> Parts:
    """The best lower bound on a polynomial; monomials beyond half its degree leave no interior."""
    dimension, degree = draw.pick((1, 1), (1, 2), (1, 3), (2, 1))
    excess = int(draw.chance(0.7, "basis too large"))
    powers = itertools.product(range(degree + excess + 1), repeat=dimension)
    basis = np.array([own for own in powers if sum(own) <= degree + excess])
    is_needed = basis.sum(axis=1) <= degree
    point = draw.pick(draw.gram, draw.definite_data)(len(basis)) * np.outer(is_needed, is_needed)
    matrix, bound = _variable(point, PSD=True), _variable(draw.numbers())
    draw.unknowns = matrix[np.triu_indices(len(basis))]
    products, constraints = basis[:, None] + basis, []
    for monomial in np.unique(products.reshape(-1, dimension), axis=0):
        coefficient = cp.sum(matrix[np.nonzero((products == monomial).all(axis=2))])
        coefficient = coefficient if monomial.any() else coefficient + bound
        constraints.append(coefficient == coefficient.value)
    return -bound, constraints


def _complex_vector(draw: Draw) -> Parts:
    """Apart from the other atoms, some of which CVXPY cannot compile in a complex model."""
    size = draw.count(1, 4)
    vector = _variable(draw.numbers(size, 2) @ [1, 1j], complex=True)
    draw.unknowns = cp.hstack([cp.real(vector), cp.imag(vector)])
    misfit = draw.sparse(3, size, 2) @ [1, 1j] @ vector - draw.numbers(3, 2) @ [1, 1j]
    norm = draw.pick(cp.norm1, cp.norm2, cp.norm_inf, cp.sum_squares)
    draw.notes.append(norm.__name__)
    constraints = draw.pick([], [misfit[0] == misfit.value[0]], [cp.abs(vector) <= abs(vector.value) + 1])
    return norm(misfit) + draw.pick(0, 1) * _linear_cost(draw), constraints + _rows(draw, 1)


def _hermitian(draw: Draw) -> Parts:
    def rotated(eigenvalues: np.ndarray) -> np.ndarray:
        """Not symmetrised, so that its diagonal keeps imaginary parts of rounding size."""
        unitary = np.linalg.qr(draw.rng.standard_normal((len(eigenvalues), len(eigenvalues), 2)) @ [1, 1j])[0]
        return unitary @ np.diag(eigenvalues) @ unitary.conj().T

    order = draw.pick(2, 2, 3, 4, 4)
    spectrum = np.append(draw.weights(1), draw.slack(order - 1))
    state = rotated(spectrum / spectrum.sum())
    matrix = _variable(state, hermitian=True)
    draw.unknowns = cp.real(cp.diag(matrix))
    constraints = [matrix >> 0] + ([] if draw.chance(_UNBUDGETED, "no budget") else [cp.trace(matrix) == 1])
    for _ in range(draw.count(0, order)):
        measured = cp.trace(rotated(draw.numbers(order)) @ matrix)
        measured = measured if draw.chance(0.6, "complex equality") else cp.real(measured)
        constraints.append(measured == draw.pick(measured.value, _planted(measured)))
    if order == 4 and draw.chance(0.5, "partial_trace"):
        marginal = cp.partial_trace(matrix, (2, 2), draw.count(0, 1))
        constraints.append(marginal == marginal.value)
    if order == 4 and draw.chance(0.3, "partial_transpose"):
        constraints.append(cp.partial_transpose(matrix, (2, 2), 1) >> 0)
    if draw.chance(0.15, "complement"):
        other = _variable(rotated(draw.weights(order)), hermitian=True)
        constraints += [other >> 0, matrix + other == state + other.value]
    if draw.chance(0.3, "distance"):
        return cp.norm(matrix - rotated(draw.numbers(order)), draw.pick("fro", "nuc", 2)), constraints
    return cp.real(cp.trace(rotated(draw.numbers(order)) @ matrix)), constraints


_FAMILIES = (
    *[_atoms] * 20,  # over eighty entries share this family
    *[_cones, _linear_program, _quadratic_program, _matrix_inequalities] * 3,
    *[_gram_matrix, _sum_of_squares, _hermitian] * 2,
    _complex_vector,
)
