"""Bounds the cost of running a power grid, and recovers voltages that attain the bound if any do.

python examples/power_flow.py [CASE.m]

The case is in MATPOWER's format, version 2. Every power is linear in W = VVᴴ, for the bus voltages V, so
W ⪰ 0 in its place gives a lower bound, and a W of rank 1 gives the optimal V (Lavaei and Low 2012).
Without a file, it makes up a grid of 200 buses.
"""

import re
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import Delaunay

import lrsdp

FEASIBLE = 1e-4  # per unit: on the usual base of 100 MVA, this is 10 kW
ASSIGNMENT = re.compile(
    r"^\s*mpc\.([\w.]+)\s*=\s*(\[[^\]]*\]|\{[^}]*\}|'[^']*'|[\d.eE+-]+)[ \t]*(?:;|$)", re.M
)


class Grid(NamedTuple):
    """In per unit. Each line is listed from both ends, and draws the current own·V_near + across·V_far."""

    names: np.ndarray
    is_reference: np.ndarray
    loads: np.ndarray
    shunts: np.ndarray
    voltage_limits: np.ndarray  # buses × (least, most)
    homes: np.ndarray  # the bus of each generator
    output_limits: np.ndarray  # (active, reactive) × generators × (least, most)
    costs: np.ndarray  # generators × the coefficients of (p², p, 1)
    near: np.ndarray
    far: np.ndarray
    own: np.ndarray
    across: np.ndarray
    ratings: np.ndarray
    widest: np.ndarray  # the angle by which V_near may lead V_far


def read_table(text: str, name: str, width: int) -> np.ndarray:
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text.strip("[]")) if row.strip()]
    if len(widths := set(map(len, rows))) != 1 or min(widths) < width:
        raise ValueError(
            f"mpc.{name} is missing, or its rows do not all have the same {width} or more numbers"
        )
    try:
        table = np.array([[*map(float, row)] for row in rows])
    except ValueError as error:
        raise ValueError(f"mpc.{name}: {error}") from None
    if np.isnan(table).any():
        raise ValueError(f"mpc.{name} holds NaN")
    return table


def read_matpower(path: str) -> Grid:
    raw = Path(path).read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", re.sub(r"\r\n?", "\n", text))
    text = re.sub(r"%.*|\.\.\..*\n", "", text)
    if code := re.sub(r"(?m)^\s*(function .*|end|return;?)\s*$", "", ASSIGNMENT.sub("", text)).strip():
        raise ValueError(f"only whole tables can be read, and no code such as: {code.splitlines()[0]}")
    fields = dict(ASSIGNMENT.findall(text))
    if extras := [name for name in ("dcline", "A", "N") if fields.get(name, "").strip("[] \t\n")]:
        raise ValueError(f"mpc.{extras[0]} is not supported")
    widths = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 5}
    base, *tables = (read_table(fields.get(name, ""), name, width) for name, width in widths.items())
    return grid_of(base[0, 0], *tables)


def grid_of(base: float, bus: np.ndarray, gen: np.ndarray, branch: np.ndarray, cost: np.ndarray) -> Grid:
    """From MATPOWER's tables, less what is out of service."""
    if len(cost) != len(gen) or (cost[:, 0] != 2).any() or cost[:, 3].max() > min(3, cost.shape[1] - 4):
        raise ValueError("mpc.gencost needs one polynomial for each generator, of degree at most 2")
    if len(unknown := np.setdiff1d([*gen[:, 0], *branch[:, :2].ravel()], bus[:, 0])):
        raise ValueError(f"bus {unknown[0]:g} is not in mpc.bus")
    if base <= 0 or len(set(bus[:, 0])) < len(bus):
        raise ValueError("mpc.baseMVA must be positive, and no two buses may have one number")
    branch = np.pad(branch, [(0, 0), (0, 2)])  # it may leave out the angles
    bus = bus[bus[:, 1] != 4]
    is_running = (gen[:, 7] > 0) & np.isin(gen[:, 0], bus[:, 0])
    gen, cost = gen[is_running], cost[is_running]
    is_load = (gen[:, 9] < 0) & (gen[:, 8] == 0) & gen[:, 3:5].any(axis=1)
    if not len(gen) or is_load.any() or gen[:, 10:12].any():
        raise ValueError(
            "some generator must run, and none may have a capability curve or a fixed power factor"
        )
    branch = branch[(branch[:, 10] > 0) & np.isin(branch[:, :2], bus[:, 0]).all(axis=1)]
    costs = np.array([np.pad(row[4 : 4 + int(row[3])], (3 - int(row[3]), 0)) for row in cost]).reshape(-1, 3)
    if (costs[:, 0] < 0).any() or not branch[:, 2:4].any(axis=1).all():
        raise ValueError("costs must be convex, and every branch must have an impedance")
    order = np.argsort(bus[:, 0])
    homes, ends = (order[np.searchsorted(bus[order, 0], own)] for own in (gen[:, 0], branch[:, :2].T))
    series = 1 / (branch[:, 2] + 1j * branch[:, 3])
    charged = series + 0.5j * branch[:, 4]
    tap = np.where(branch[:, 8] == 0, 1.0, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    has_angles = np.tile(branch[:, 11:13].any(axis=1), 2)
    return Grid(
        names=bus[:, 0].astype(int),
        is_reference=bus[:, 1] == 3,
        loads=bus[:, 2:4] @ [1, 1j] / base,
        shunts=bus[:, 4:6] @ [1, 1j] / base,
        voltage_limits=bus[:, [12, 11]],
        homes=homes,
        output_limits=np.array([gen[:, [9, 8]], gen[:, [4, 3]]]) / base,
        costs=costs * [base**2, base, 1],
        near=ends.ravel(),
        far=ends[::-1].ravel(),
        own=np.append(charged / np.abs(tap) ** 2, charged),
        across=np.append(-series / tap.conj(), -series / tap),
        ratings=np.tile(np.where(branch[:, 5] > 0, branch[:, 5] / base, np.inf), 2),
        widest=np.where(has_angles, np.radians(np.append(branch[:, 12], -branch[:, 11])), np.inf),
    )


def made_up_grid(n: int = 200, seed: int = 0) -> Grid:
    """Towns are joined by the shortest lines, and by some more. One in six has a power station."""
    generator = np.random.default_rng(seed)
    places = generator.random((n, 2)) * np.sqrt(n)
    pairs = np.unique(np.sort(Delaunay(places).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    lengths = np.linalg.norm(np.subtract(*places[pairs.T]), axis=1)
    tree = minimum_spanning_tree(sp.csr_matrix((lengths, pairs.T), (n, n)))
    is_built = (sp.csr_array(tree + tree.T)[*pairs.T] > 0) | (generator.random(len(pairs)) < 0.15)
    bus, gen, branch = np.zeros((n, 13)), np.zeros((-(-n // 6), 10)), np.zeros((is_built.sum(), 13))
    bus[:, 0], bus[:, 2:4], bus[:, 11:] = (
        np.arange(n),
        generator.uniform(5, 20, (n, 1)) * [1, 0.3],
        (1.06, 0.94),
    )
    gen[:, 0], gen[:, [3, 4, 7, 8]] = np.arange(0, n, 6), (150, -150, 1, 250)
    branch[:, :2], branch[:, 2:4] = pairs[is_built], lengths[is_built, None] * [0.005, 0.02]
    branch[:, [5, 10, 11, 12]] = 250, 1, -30, 30
    cost = np.tile([2.0, 0, 0, 3, 0.05, 0, 0], (len(gen), 1))
    cost[:, 5] = generator.uniform(20, 30, len(gen))
    return grid_of(100.0, bus, gen, branch, cost)


def relaxation(grid: Grid) -> lrsdp.Problem:
    """The blocks are W, the active and then the reactive outputs, and (rating, p, q) for each rated end."""
    n, count, rated = len(grid.loads), len(grid.homes), np.flatnonzero(np.isfinite(grid.ratings))
    buses, outputs = np.arange(n), n + np.arange(2 * count).reshape(2, count)
    cones = n + 2 * count + np.arange(3 * len(rated)).reshape(-1, 3)
    entries, sides, relations = [], [], []

    def add(relation: str, side: np.ndarray, *terms: tuple) -> None:
        """Each term (row, i, j, c) adds Re(c X_ij) to one of these new rows."""
        for term in terms:
            row, i, j, c = np.broadcast_arrays(*term)
            entries.append((len(sides) + row, i, j, np.where(i == j, c.real, c.conj() / 2)))
        sides.extend(side)
        relations.extend([relation] * len(side))

    def flows(rows: np.ndarray, ends: np.ndarray | slice, turn: complex) -> list[tuple]:
        i, j, own, across = (part[ends] for part in (grid.near, grid.far, grid.own, grid.across))
        return [(rows, i, i, turn * own.conj()), (rows, i, j, turn * across.conj())]

    def limit(relation: str, indices: np.ndarray, values: np.ndarray) -> None:
        indices, values = indices[np.isfinite(values)], values[np.isfinite(values)]
        add(relation, values, (np.arange(len(indices)), indices, indices, 1.0))

    for part, turn in enumerate([1, -1j]):  # Im s = Re(-is)
        made = grid.homes, outputs[part], outputs[part], -1.0
        shunted = buses, buses, buses, turn * grid.shunts.conj()
        add("=", -(turn * grid.loads).real, *flows(grid.near, slice(None), turn), shunted, made)
        rows, held = np.arange(len(rated)), cones[:, 1 + part]
        add("=", np.zeros(len(rated)), *flows(rows, rated, turn), (rows, held, held, -1.0))
    limit("=", cones[:, 0], grid.ratings[rated])
    for side, relation in enumerate([">=", "<="]):
        limit(relation, buses, grid.voltage_limits[:, side] ** 2)
        limit(relation, outputs.ravel(), grid.output_limits[:, :, side].ravel())
    ends = np.flatnonzero(np.abs(grid.widest) < np.pi / 2)  # Im(exp(-iθ) W_ij) <= 0
    turns = -1j * np.exp(-1j * grid.widest[ends])
    add("<=", np.zeros(len(ends)), (np.arange(len(ends)), grid.near[ends], grid.far[ends], turns))
    add("~", np.zeros(count), (np.arange(count), outputs[0], outputs[0], np.sqrt(2 * grid.costs[:, 0])))

    C = sp.diags_array(np.bincount(outputs[0], grid.costs[:, 1], n + 2 * count + cones.size))
    blocks = [lrsdp.Hermitian(n), lrsdp.Free(2 * count), *[lrsdp.SecondOrder(3)] * len(rated)]
    rows, i, j, values = map(np.concatenate, zip(*entries, strict=True))
    constant = grid.costs[:, 2].sum()
    return lrsdp.Problem.from_entries(
        C, rows, i, j, values, sides, relations, blocks=blocks, constant=constant
    )


def operating_point(grid: Grid, result: lrsdp.Result) -> tuple[np.ndarray, float, float]:
    """The voltages nearest to W, their cost, and the most by which they break a limit or a balance."""
    factor, planned = result.blocks[0], result.blocks[1].reshape(2, -1).T @ [1, 1j]
    lines = sp.csr_array((np.ones(len(grid.near)), (grid.near, grid.far)), (len(factor),) * 2)
    (count, islands), V = connected_components(lines), np.empty(len(factor), dtype=complex)
    for own in (np.flatnonzero(islands == k) for k in range(count)):
        leading = factor[own] @ np.linalg.svd(factor[own], full_matrices=False)[2][0].conj()
        V[own] = leading * np.exp(-1j * np.angle(leading[grid.is_reference[own].argmax()]))
    flows = V[grid.near] * (grid.own * V[grid.near] + grid.across * V[grid.far]).conj()
    short = grid.loads + grid.shunts.conj() * np.abs(V) ** 2
    np.add.at(short, grid.near, flows)
    np.subtract.at(short, grid.homes, planned)
    stations = np.bincount(grid.homes, minlength=len(V))
    made = planned + short[grid.homes] / stations[grid.homes]  # a bus's generators make up what it lacks
    pairs = (np.abs(V), grid.voltage_limits), (np.array([made.real, made.imag]), grid.output_limits)
    broken = [np.abs(short[stations == 0]), np.abs(flows) - grid.ratings]
    broken += [np.angle(V[grid.near] * V[grid.far].conj()) - grid.widest]
    broken += [np.maximum(limits[..., 0] - own, own - limits[..., 1]) for own, limits in pairs]
    cost = np.vdot(grid.costs, np.vander(made.real, 3))
    return V, float(cost), max(own.max(initial=0.0) for own in broken)


def main() -> None:
    try:
        grid = read_matpower(sys.argv[1]) if len(sys.argv) > 1 else made_up_grid()
        problem = relaxation(grid)
    except (OSError, ValueError) as error:
        raise SystemExit(f"{sys.argv[1]}: {error}") from None
    result = lrsdp.solve(problem)
    print(f"{result.status}: {len(grid.loads):,} buses and {len(grid.near) // 2:,} lines, by {result.method}")
    if result.status != "optimal":
        raise SystemExit(result.message)
    V, cost, broken = operating_point(grid, result)
    print(f"No dispatch costs less than {result.bound:.7g}, and W has rank {result.blocks[0].shape[1]}.")
    if broken > FEASIBLE:
        print(f"The nearest voltages are off by {broken:.1g} per unit, so the bound may not be attained.")
        return
    print(f"These voltages meet all limits and balances to {broken:.0e} per unit, and cost {cost:.7g}.")
    print(
        f"That is within {abs(cost - result.bound) / (abs(cost) or 1):.0e} of the bound, so they are optimal."
    )
    print("   bus  magnitude  degrees")
    for name, voltage in list(zip(grid.names, V, strict=True))[: None if len(sys.argv) > 1 else 5]:
        print(f"{name:6}  {abs(voltage):9.5f}  {np.degrees(np.angle(voltage)):7.3f}")


if __name__ == "__main__":
    main()
