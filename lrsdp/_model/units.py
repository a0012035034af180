"""The units in which the data's entries are most alike (after Curtis and Reid, 1972).

With u_j = log₂ of index j's unit and a free scale r_k per matrix, every stored entry asks for
log₂|a| + u_i + u_j + r_k = 0, and every b_k for log₂|b_k| + r_k = 0. The least-squares answer moves
exactly with any restating of X as DXD, and not at all when a row is scaled.
"""

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Flags, Floats, Integers, Sparse, largest_magnitude, median, spans
from .._linalg.sparse import FEW_ENTRIES, applied, lengths, owners, transposed, with_values
from .stack import MatrixStack

# A cost, an upper bound or a right-hand side may be far off the scale of the rest, so each only settles what
# firmer data leaves open. A row's own entries have a say of 1.
_COST, _RIGHT_SIDE, _CAP = 0.03, 0.005, 0.001
# So many doublings under its row's largest, an entry may be rounding noise, and at first has the least say.
_ROUNDING, _NOISE = 44.0, 1e-4
_SETTLED = 3e-4  # doublings; small enough to feel the faintest of those pulls
_NEAR = 2.0  # an index within this many doublings of the median keeps the user's unit
_OUTLIER = 3.0  # doublings, from which an entry's misfit changes its say
_FEW = 1 / 16  # of a squared range: the variance, if about one index in fifteen stands apart
_FARTHEST = 100
_PASSES, _STEPS = 5, 200
_DRIFTS = {0: 100.0, _PASSES - 1: 1.0}  # that refute the units after these passes; the first is still rough
_DENSE_ENTRIES = 20_000  # a dense product of this size is as quick as the call of a sparse one


def natural_units(
    stack: MatrixStack, b: Floats, is_upper_bound: Flags, is_least_squares: Flags, leaders: Integers | None
) -> Floats:
    """Powers of two, which rescale without rounding, with one for all indices of the same leader.

    Evenly scaled data gets ones.
    """
    is_entry = stack.is_entry()[:-1] if len(b) > FEW_ENTRIES else None
    if is_entry is not None and leaders is None and _look_even(stack, b, is_upper_bound, is_entry):
        return np.ones(stack.n)
    says, anchors, rhs_logs = _say_of_rows(b, is_upper_bound, stack.n / max(1, int(np.count_nonzero(b))))
    sizes, logs, shares = _say_of_entries(stack, says)
    counts, supports, rhs = lengths(sizes), stack.supports, np.concatenate([np.abs(b), [0.0]])
    weights = trusted = shares.repeat(counts)
    ends, u = _ends(stack, leaders), np.zeros(stack.n)
    if logs.max(initial=0.0) - logs.min(initial=0.0) > _ROUNDING:
        trusted = weights * np.where(_may_be_noise(sizes, logs, ends), _NOISE, 1.0)
    first = trusted
    for number in range(_PASSES):
        weighted = with_values(sizes, trusted)
        if trusted is weights and sp.issparse(ends) and leaders is None and not stack.has_factors:
            coupling = with_values(supports, supports.data * shares.repeat(lengths(supports)))
        else:
            coupling = weighted @ ends
        u, r = _fit(stack, ends, weighted, coupling, logs, anchors, rhs_logs, u)
        exponents = u if leaders is None else u[leaders]
        exponents = exponents - median(exponents)
        if largest_magnitude(exponents) <= _NEAR:
            return np.ones(stack.n)
        moves = (ends @ u)[sizes.indices]
        limit = _DRIFTS.get(number)
        if limit and _drift(with_values(sizes, first), logs, moves, rhs, is_least_squares) > limit:
            return np.ones(stack.n)
        # An entry left too small is harmless, and may be rounding noise. One made too large swamps its row.
        misfits = (logs + moves + r.repeat(counts)) / _OUTLIER
        swamps = (misfits > 0) & (says == 1).repeat(counts)
        trusted = weights * np.where(swamps, 1 + misfits, 1 / (1 + misfits**2))
    exponents = exponents * _unexplained_share(supports, exponents, b)
    exponents = np.where(np.abs(exponents) <= _NEAR, 0.0, exponents.clip(-_FARTHEST, _FARTHEST))
    return np.exp2(exponents.round())


def _unexplained_share(supports: Sparse, exponents: Floats, b: Floats) -> float:
    """Under 1 where the units do no more than even a few entries of each row with its k others.

    One entry may rightly be √k times those that it balances, as a neuron's is beside its inputs. Units that
    make them alike then differ from layer to layer, and add up to a spread that neither b nor C asks for.
    """
    is_filled, own = lengths(supports) > 0, exponents[supports.indices]
    starts, counts = supports.indptr[:-1][is_filled], lengths(supports)[is_filled]
    ranges = np.maximum.reduceat(own, starts) - np.minimum.reduceat(own, starts)
    means, squares = (np.add.reduceat(power, starts) / counts for power in (own, own**2))
    is_uneven, anchors = ranges > _NEAR, means[np.append(b != 0, False)[is_filled]]
    is_asked = len(anchors) and np.ptp(anchors) > _NEAR
    adds_up = is_uneven.any() and np.ptp(exponents) > 2 * ranges.max()
    if is_asked or not adds_up or (squares - means**2 > _FEW * ranges**2)[is_uneven].any():
        return 1.0
    return max(0.0, float((1 - (np.log2(counts[is_uneven]) / 2 + _NEAR) / ranges[is_uneven]).max()))


def _say_of_rows(b: Floats, is_upper_bound: Flags, indices_per_rhs: float) -> tuple[Floats, Floats, Floats]:
    """For these rows and then the cost: the say of the entries, that of b, and log₂|b|."""
    says = np.concatenate([np.where(is_upper_bound, _CAP, 1.0), [_COST]])
    rhs = np.concatenate([np.abs(b), [0.0]])
    return says, says * (rhs > 0) * _RIGHT_SIDE * min(1.0, indices_per_rhs), np.log2(rhs + (rhs == 0))


def _say_of_entries(stack: MatrixStack, says: Floats) -> tuple[Sparse, Floats, Floats]:
    """The entries' sizes, their log₂, and for each matrix the say of one entry."""
    sizes = _sizes(stack)
    logs = np.maximum(sizes.data, 1e-300)
    # A matrix has the same say at each index that it touches, however many entries it has there.
    return sizes, np.log2(logs, out=logs), says * lengths(stack.supports) / np.maximum(lengths(sizes), 1)


def _look_even(stack: MatrixStack, b: Floats, is_upper_bound: Flags, is_entry: Flags) -> bool:
    """Whether the first fit finds nothing to mend, in a fraction of its memory where most rows are one entry.

    Such a row's r is eliminated in closed form: its entry, of say w, and its b, of say a, ask together for
    log₂|entry / b| + u_i + u_j = 0, with the say wa / (w + a).
    """
    if 2 * np.count_nonzero(is_entry) < len(b):
        return False
    indices_per_rhs, entries = stack.n / max(1, int(np.count_nonzero(b))), stack.coefficients
    priors = np.zeros((2, len(stack.rows)))
    for span in spans(len(b)):
        rows = span.start + (is_entry[span] & (b[span] != 0)).nonzero()[0]
        says, anchors, rhs_logs = (
            own[:-1] for own in _say_of_rows(b[rows], is_upper_bound[rows], indices_per_rhs)
        )
        starts, joint = entries.indptr[rows], 2 * says * anchors / (2 * says + anchors)
        np.add.at(priors[0], entries.indices[starts], joint)
        np.add.at(
            priors[1], entries.indices[starts], joint * (np.log2(np.abs(entries.data[starts])) - rhs_logs)
        )
    rows = (~is_entry).nonzero()[0]
    others = stack.taken(np.append(rows, len(b)))
    others = others if np.count_nonzero(priors[0]) else others.compacted()
    says, anchors, rhs_logs = _say_of_rows(b[rows], is_upper_bound[rows], indices_per_rhs)
    sizes, logs, shares = _say_of_entries(others, says)
    weighted, ends = with_values(sizes, shares.repeat(lengths(sizes))), others.ends()
    u = _fit(
        others,
        ends,
        weighted,
        weighted @ ends,
        logs,
        anchors,
        rhs_logs,
        np.zeros(stack.n),
        priors[:, : len(others.rows)],
    )[0]
    return largest_magnitude(u - median(u)) <= _NEAR


def _may_be_noise(sizes: Sparse, logs: Floats, ends: Sparse) -> Flags:
    """Entries at the rounding level of their row, unless an index has nothing firmer to go by."""
    counts = lengths(sizes)
    tops = np.maximum.reduceat(logs, sizes.indptr[:-1][counts > 0]).repeat(counts[counts > 0])
    is_faint, is_alone = tops - logs > _ROUNDING, (counts == 1).repeat(counts)
    firm = ends.T @ np.bincount(sizes.indices, ~(is_faint | is_alone), sizes.shape[1])
    return is_faint & (ends @ (firm == 0) == 0)[sizes.indices]


def _drift(weighted: Sparse, logs: Floats, moves: Floats, rhs: Floats, is_least_squares: Flags) -> float:
    """How much the units scatter the objective and right-hand sides, over how much they even out the rows.

    In a chain of rows, such as x(t + 1) = A x(t), each link gains a little if its two ends have different
    units, and the differences add up without limit.
    """
    matrix, count, weights = owners(weighted), len(rhs), weighted.data
    totals = np.bincount(matrix, weights, count)
    is_anchor = (rhs > 0) & (totals > 0)
    is_cost = matrix == count - 1
    is_squared = np.append(is_least_squares, False)[matrix]

    def scatter(own: Floats) -> tuple[float, float]:
        means = np.bincount(matrix, weights * own, count) / np.where(totals > 0, totals, 1.0)
        pools = (
            (np.log2(rhs[is_anchor]) - means[is_anchor], None),
            *((own[chosen], weights[chosen] / say) for chosen, say in ((is_cost, _COST), (is_squared, 1.0))),
        )
        across = sum(_squared_deviations(*pool) for pool in pools)
        return float((weights * np.square(own - means[matrix]))[~is_cost].sum()), across

    (within, across), (new_within, new_across) = scatter(logs), scatter(logs + moves)
    return (new_across - across) / max(within - new_within, 1e-9)


def _squared_deviations(values: Floats, weights: Floats | None) -> float:
    if not len(values):
        return 0.0
    return float(
        np.sum(
            np.square(values - np.average(values, weights=weights)) * (1.0 if weights is None else weights)
        )
    )


def _sizes(stack: MatrixStack) -> Sparse:
    """Matrices × pattern. A factor counts as its diagonal."""
    sizes = stack.absolute.coefficients
    if stack.vector_weights.nnz:
        diagonals = sp.csr_array(stack.absolute.vector_weights @ stack.vectors.power(2).T)
        places = stack.diagonal_positions[diagonals.indices]
        sizes = sizes + sp.csr_array((diagonals.data, places, diagonals.indptr), sizes.shape)
    return sizes


def _ends(stack: MatrixStack, leaders: Integers | None) -> Sparse:
    """`stack.ends`, with each index replaced by its leader; dense where all that `_fit` forms is small."""
    if max(len(stack.rows), stack.count) * stack.n <= _DENSE_ENTRIES:
        picks = np.eye(stack.n) if leaders is None else np.eye(stack.n)[leaders]
        return picks.take(stack.rows, 0) + picks.take(stack.columns, 0)
    ends = stack.ends()
    if leaders is not None:
        ends.indices = leaders[ends.indices].astype(ends.indices.dtype)
    return ends


def _fit(
    stack: MatrixStack,
    ends: Sparse,
    weighted: Sparse,
    coupling: Sparse,
    logs: Floats,
    anchors: Floats,
    rhs_logs: Floats,
    u: Floats,
    priors: Floats | None = None,
) -> tuple[Floats, Floats]:
    """u and r, by conjugate gradients from this u on the normal equations with r eliminated.

    `coupling` is `weighted @ ends`. `priors` has, by place, the say and the say times the log₂ of further
    entries that have no r.
    """
    places = len(stack.rows)
    ones, pulls = np.ones(places), with_values(weighted, weighted.data * logs)
    totals = applied(weighted, ones) + anchors + 1e-300
    means = (applied(pulls, ones) + anchors * rhs_logs) / totals
    by_place = np.bincount(weighted.indices, weighted.data, places)
    del ones
    by_place = by_place if priors is None else np.add(by_place, priors[0], out=priors[0])
    is_dense = not sp.issparse(ends)
    spread, gather = (ends.T, coupling.T) if is_dense else (transposed(ends), transposed(coupling))
    own = spread @ (by_place * (1 + (stack.rows == stack.columns).view(np.int8)))
    ridge = 1e-7 * own + 1e-300  # what nothing settles stays in the user's units
    if is_dense:
        shared = (gather / totals) @ coupling
        multiply = ((spread * by_place) @ ends - shared + np.diag(ridge)).dot
        own -= shared.diagonal()
    else:

        def multiply(x: Floats) -> Floats:
            return spread @ (by_place * (ends @ x)) - gather @ (coupling @ x / totals) + ridge * x

        own -= with_values(gather, gather.data**2) @ (1 / totals)
    diagonal = np.maximum(own, 0.0) + ridge
    residual = gather @ means - spread @ np.bincount(pulls.indices, pulls.data, places)
    if priors is not None:
        residual -= spread @ priors[1]
    if np.count_nonzero(u):
        residual -= multiply(u)
    search, previous = np.zeros(stack.n), 1.0
    for _ in range(_STEPS):
        move = residual / diagonal
        if not np.count_nonzero(np.abs(move) > _SETTLED):
            break
        alignment = float(residual.dot(move))
        search, previous = move + alignment / previous * search, alignment
        image = multiply(search)
        length = alignment / float(search.dot(image))
        u, residual = u + length * search, residual - length * image
    return u, -means - coupling @ u / totals
