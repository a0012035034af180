"""Certifies the poses of a pose graph, and draws the trajectory into pose_graph.png.

python examples/pose_graph.py [FILE.g2o | FILE.g2o.gz]

It minimises Σ κ‖R_j - R_i R_ij‖² + τ‖t_j - t_i - R_i t_ij‖² over the edges, with t_1 = 0. X is the Gram
matrix of the columns [R_1 … R_n t_2 … t_n], so each rotation's diagonal block is the identity.
Without a file, a robot climbs a made-up spiral ramp.
"""

import gzip
import sys
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

import lrsdp

FIELDS = {"EDGE_SE2": 11, "EDGE_SE3:QUAT": 30}  # two poses, a measurement, half an information matrix


class Graph(NamedTuple):
    """Edge k sees pose ends[k, 1] from pose ends[k, 0], turned by turns[k] and moved by moves[k]."""

    ends: np.ndarray
    turns: np.ndarray
    moves: np.ndarray
    kappa: np.ndarray
    tau: np.ndarray


def read_edges(path: str) -> np.ndarray:
    """One row of numbers per edge. The vertices hold only a guess, which is not needed."""
    edges: list[list[float]] = []
    with (gzip.open if path.endswith(".gz") else open)(path, "rt", encoding="utf-8-sig") as file:
        for number, line in enumerate(file, 1):
            kind, *fields = line.split() or [""]
            if not kind.startswith("EDGE"):
                continue
            if len(fields) != FIELDS.get(kind) or (edges and len(fields) != len(edges[0])):
                raise ValueError(f"line {number}: edges must be whole, and all {' or all '.join(FIELDS)}")
            try:
                edges.append([float(field) for field in fields])
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
    if not edges:
        raise ValueError("there are no edges")
    return np.array(edges)


def read_g2o(path: str) -> Graph:
    """Poses are numbered from 0 in the order of their ids."""
    edges = read_edges(path)
    is_planar = edges.shape[1] == FIELDS["EDGE_SE2"]
    d, size = (2, 3) if is_planar else (3, 6)
    i, j = np.triu_indices(size)
    information = np.empty((len(edges), size, size))
    information[:, i, j] = information[:, j, i] = edges[:, -len(i) :]
    blocks = information[:, :d, :d], information[:, d:, d:]
    if not np.isfinite(edges).all() or min(np.linalg.eigvalsh(block).min() for block in blocks) <= 0:
        raise ValueError("numbers must be finite, and information matrices positive definite")
    moving, turning = (np.linalg.inv(block).trace(axis1=1, axis2=2) for block in blocks)
    if is_planar:
        turns, kappa = Rotation.from_rotvec(edges[:, [4]] * [0, 0, 1]).as_matrix()[:, :2, :2], 1 / turning
    else:
        turns, kappa = Rotation.from_quat(edges[:, 5:9]).as_matrix(), 1.5 / turning
    ends = np.unique(edges[:, :2], return_inverse=True)[1].reshape(-1, 2)
    if (pieces := connected_components(sp.csr_array((kappa, ends.T), (ends.max() + 1,) * 2))[0]) > 1:
        raise ValueError(f"the graph is in {pieces} pieces, which no edge places beside each other")
    return Graph(ends, turns, edges[:, 2 : 2 + d], kappa, d / moving)


def spiral_ramp(laps: int = 8, per_lap: int = 40, noise: float = 0.03, seed: int = 0) -> Graph:
    """Each pose is seen from the one before it, and from the one a lap below."""
    generator, steps = np.random.default_rng(seed), np.arange(laps * per_lap)
    angles = 2 * np.pi * steps / per_lap
    rotations = Rotation.from_rotvec(angles[:, None] * [0, 0, 1])
    places = np.column_stack([10 * np.cos(angles), 10 * np.sin(angles), angles / 3])
    i, j = np.hstack([[steps[:-gap], steps[gap:]] for gap in (1, per_lap)])
    slips, weights = noise * generator.standard_normal((2, len(i), 3)), np.full(len(i), noise**-2)
    turns = rotations[i].inv() * rotations[j] * Rotation.from_rotvec(slips[0])
    moves = rotations[i].inv().apply(places[j] - places[i]) + slips[1]
    return Graph(np.column_stack([i, j]), turns.as_matrix(), moves, weights / 2, weights)


def residual_map(graph: Graph) -> sp.csr_array:
    """The B for which the cost is ‖B Y‖², where Y has the rows [R_1 … R_n t_2 … t_n]ᵀ."""
    (count, d), n, (i, j) = graph.moves.shape, graph.ends.max() + 1, graph.ends.T

    def by_edge(blocks: np.ndarray, poses: np.ndarray) -> sp.bsr_array:
        shape = count * blocks.shape[1], n * blocks.shape[2]
        return sp.bsr_array((np.ascontiguousarray(blocks), poses, np.arange(count + 1)), shape)

    kappa, tau = np.sqrt(graph.kappa)[:, None, None], np.sqrt(graph.tau)[:, None, None]
    turning = by_edge(kappa * np.eye(d), j) - by_edge(kappa * graph.turns.mT, i)
    moving = sp.csr_array(by_edge(tau, j) - by_edge(tau, i))[:, 1:]
    return sp.block_array([[turning, None], [by_edge(-tau * graph.moves[:, None], i), moving]], format="csr")


def relaxation(graph: Graph) -> lrsdp.Problem:
    B, d, n = residual_map(graph), graph.moves.shape[1], graph.ends.max() + 1
    i, j = ((d * np.arange(n)[:, None] + within).ravel() for within in np.triu_indices(d))
    return lrsdp.Problem.from_entries(B.T @ B, np.arange(len(i)), i, j, np.ones(len(i)), 1.0 * (i == j))


def rounded_poses(graph: Graph, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotations and positions nearest to a factor of X, in the frame of the first pose."""
    d, n = graph.moves.shape[1], graph.ends.max() + 1
    flat = factor @ np.linalg.svd(factor[: d * n], full_matrices=False)[2][:d].T
    if np.linalg.det(flat[: d * n].reshape(n, d, d)).sum() < 0:  # X cannot tell a mirror image
        flat[:, -1] *= -1
    left, _, right = np.linalg.svd(flat[: d * n].reshape(n, d, d).mT)
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    rotations = left @ right
    return rotations[0].T @ rotations, np.vstack([np.zeros(d), flat[d * n :]]) @ rotations[0]


def cost(graph: Graph, rotations: np.ndarray, positions: np.ndarray) -> float:
    i, j = graph.ends.T
    turning = np.square(rotations[j] - rotations[i] @ graph.turns).sum(axis=(1, 2))
    moving = np.square(positions[j] - positions[i] - np.einsum("kab,kb->ka", rotations[i], graph.moves))
    return float(graph.kappa @ turning + graph.tau @ moving.sum(axis=1))


def draw(positions: np.ndarray, title: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 6), layout="constrained")
    axes = figure.add_subplot(projection="3d" if positions.shape[1] == 3 else None)
    axes.plot(*positions.T, linewidth=0.6)
    axes.set(title=title)
    axes.set_aspect("equal", adjustable="datalim")
    figure.savefig("pose_graph.png", dpi=120)


def main() -> None:
    try:
        graph = read_g2o(sys.argv[1]) if len(sys.argv) > 1 else spiral_ramp()
    except (OSError, EOFError, ValueError) as error:
        raise SystemExit(f"{sys.argv[1]}: {error}") from None
    result = lrsdp.solve(relaxation(graph))
    rotations, positions = rounded_poses(graph, result.factor)
    value = cost(graph, rotations, positions)
    print(f"{result.status}: {len(positions):,} poses cost {value:.7g}, and the bound is {result.bound:.7g}")
    is_tight = value - result.bound <= result.certificate.tol * (1 + value + abs(result.bound))
    verdict = "certified" if result.status == "optimal" and is_tight else "not certified"
    print(f"The poses are {verdict} as the global optimum; X has rank {result.rank}.")
    if find_spec("matplotlib"):
        draw(positions, f"{len(positions):,} poses, {verdict}")
        print("Wrote pose_graph.png")
    else:
        print('The drawing needs the extra "plot". In a checkout: pip install ".[plot]"')


if __name__ == "__main__":
    main()
