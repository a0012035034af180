"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from typing import Any

import numpy as np

try:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(
        'pictures need matplotlib: pip install matplotlib, or ".[plot]" in a checkout'
    ) from error

from ._linalg.arrays import Flags, Floats, real_array

__all__ = ["convergence", "cut", "embedding", "rates", "spectrum", "tension"]

_DECADES = 4  # of the colour scale; edges with less are slack, and all look alike
_CUT, _UNCUT, _FALSE = "C0", "C3", "red"
_FEW_NODES = 50  # whose names fit in two columns
_MOST_DOTS = 50_000  # more edges than this are sampled


def embedding(result: Any, *, ax: Any = None) -> Any:
    """An unfolding on its first two principal axes, with each edge coloured by its multiplier."""
    return _weighted_graph(_axes(ax), result, result.embedding, result.multipliers, "multiplier", "Embedding")


def tension(result: Any, points: Any = None, *, ax: Any = None) -> Any:
    """The tension on an unfolding's edges, with any false bridges, cut edges and points set aside.

    It is drawn on the result's positions, or on the first two columns of `points`, one row for each input.
    """
    has_positions = result.positions is not None
    own = result.positions if has_positions else result.embedding
    given = points.tocsr()[:, :2].toarray() if hasattr(points, "tocsr") else points
    places = _plane(own if points is None else real_array(given, "points"))
    if len(places) != len(own):
        raise ValueError(f"points has {len(places)} rows, but the result has {len(own)} points")
    kept = places[result.nodes] if has_positions else places
    tensions = np.abs(result.multipliers) * result.lengths
    ax = _weighted_graph(_axes(ax), result, kept, tensions, "multiplier × length", "Tension")
    if points is not None:
        ax.set(xlabel="", ylabel="")
    if result.bridges is not None:
        ends, label = kept[result.edges[result.bridges]], f"edges that hold it back: {len(result.bridges):,}"
        ax.add_collection(LineCollection(ends, colors=_FALSE, linewidths=1.5, label=label, zorder=4))
    if has_positions and len(result.cut_edges):
        ends, label = places[result.cut_edges], f"edges cut: {len(result.cut_edges):,}"
        ax.add_collection(
            LineCollection(ends, colors=_FALSE, linewidths=0.8, linestyles="--", label=label, zorder=4)
        )
    if has_positions and len(aside := places[result.outliers]):
        size, label = 4 * _dot_size(len(places)) + 6, f"points set aside: {len(aside):,}"
        ax.scatter(*aside.T, marker="x", s=size, color=_FALSE, linewidths=0.6, label=label, zorder=4)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper right")
    return ax


def rates(result: Any, *, ax: Any = None) -> Any:
    """The fastest mixing rates, drawn on the dual embedding."""
    return _weighted_graph(
        _axes(ax),
        result,
        result.embedding,
        result.rates,
        "rate",
        f"Rates: spectral gap {result.spectral_gap:.4g}",
    )


def cut(result: Any, *, ax: Any = None) -> Any:
    """The two sides of a cut: as two columns of nodes, or for a larger graph as its adjacency matrix."""
    ax, side = _axes(ax), result.partition
    is_cut = side[result.edges[:, 0]] != side[result.edges[:, 1]]
    draw = _cut_as_columns if len(side) <= _FEW_NODES else _cut_as_matrix
    draw(ax, result, is_cut)
    for name, chosen, colour in (("cut", is_cut, _CUT), ("uncut", ~is_cut, _UNCUT)):
        weight = f", weight {result.weights[chosen].sum():.6g}" * bool((result.weights != 1).any())
        ax.plot([], [], "s", color=colour, label=f"{name} edges: {chosen.sum():,}{weight}")
    ax.set_title(f"Cut {result.cut:.7g}, of at most {result.cut + result.distance:.7g}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.06), frameon=False)
    return ax


def spectrum(result: Any, *, ax: Any = None) -> Any:
    """The nonzero eigenvalues of X over all its matrix blocks, and the sizes of its other entries."""
    ax = _axes(ax)
    blocks = getattr(result, "blocks", None) or [
        getattr(result, "embedding" if hasattr(result, "embedding") else "factor")
    ]
    blocks = [block for block in blocks if np.isfinite(block).all()]
    eigenvalues = _descending([np.linalg.svd(Y, compute_uv=False) ** 2 for Y in blocks if Y.ndim == 2])
    entries = _descending([np.abs(block) for block in blocks if block.ndim == 1])
    for values, marker, label in (
        (eigenvalues, "o", "eigenvalues of matrix blocks"),
        (entries, "x", "|entries| of vector blocks"),
    ):
        if len(values):
            ax.plot(np.arange(1, len(values) + 1), values, marker, label=label)
    count = max(len(eigenvalues), len(entries))
    ax.set(
        yscale="log" if count else "linear",
        xlim=(0.5, max(count, 1) * 1.02 + 0.5),
        xlabel="index",
        ylabel="size" if len(entries) else "eigenvalue",
        title="Spectrum of X",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(entries):
        ax.legend()
    return ax


def convergence(result: Any, *, ax: Any = None) -> Any:
    """Each step's objective and bound as distances from the final value, and its worst residual."""
    ax, history = _axes(ax), result.history
    steps = [step.iteration for step in history]
    name, objectives, bounds, final = _course(result)
    with np.errstate(all="ignore"):
        objectives, bounds = np.maximum(
            np.abs([objectives - final, bounds - final]) / (abs(final) or 1), 1e-16
        )
    residuals = [max(step.primal_residual, step.dual_residual, step.gap, 1e-16) for step in history]
    # The two often coincide, so a thin line with dots lies on a wide one with rings.
    ax.plot(steps, objectives, ".-", color="C0", linewidth=1.2, label=name, zorder=3)
    ax.plot(steps, bounds, "o-", color="#ffb266", linewidth=3.5, markersize=8, mfc="white", label="bound")
    ax.plot(steps, residuals, "x:", color="0.3", markersize=4, label="worst residual")
    ax.axhline(result.certificate.tol, color="C2", linestyle="--", linewidth=0.8, label="tolerance")
    for before, step in zip([None, *history], history, strict=False):
        if before is None or before.rank != step.rank:
            ax.axvline(step.iteration, color="0.8", linewidth=0.8, zorder=0)
            above = ax.get_xaxis_transform()
            ax.text(step.iteration, 1.01, step.rank, transform=above, ha="center", size=7, color="0.4")
    ax.set(yscale="log", xlabel="step (rank above)", ylabel=f"relative distance from {final:.7g}")
    ax.set_title(f"Convergence of the {name}", pad=14)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend()
    return ax


def _course(result: Any) -> tuple[str, Floats, Floats, float]:
    """What the user optimises: its name, its value and bound at each step, and where it ends."""
    objectives = np.array([step.objective for step in result.history])
    bounds = np.array([step.bound for step in result.history])
    if hasattr(result, "spectral_gap"):  # the history is the dual's, whose optimum is 1 / gap
        with np.errstate(divide="ignore"):
            return "spectral gap", 1 / bounds, 1 / objectives, _middle(result.spectral_gap, result.bound)
    name = "relaxation" if hasattr(result, "cut") else "objective"
    return name, objectives, bounds, _middle(result.certificate.objective, result.certificate.bound)


def _middle(*values: float) -> float:
    return float(np.mean([value for value in values if np.isfinite(value)] or [0.0]))


def _descending(arrays: list[Floats]) -> Floats:
    values = np.concatenate([np.empty(0), *arrays])
    return np.sort(values[values > 0])[::-1]


def _cut_as_columns(ax: Any, result: Any, is_cut: Flags) -> None:
    """Cut edges cross the middle, and the others bow outwards."""
    side = result.partition
    points = np.column_stack([np.where(side, 1.0, -1.0), np.zeros(len(side))])
    for chosen in (side, ~side):
        points[chosen, 1] = np.linspace(1, -1, chosen.sum() + 2)[1:-1]
    along = np.linspace(0, 1, 25)[:, None]
    first, second = points[result.edges.T][:, :, None]
    bow = ~is_cut[:, None, None] * first * [1, 0] * np.sqrt(np.abs(first - second)[..., 1:])
    curves = first + (0.5 - np.cos(np.pi * along) / 2) * (second - first) + 0.6 * np.sin(np.pi * along) * bow
    lines = LineCollection(
        curves,
        colors=np.where(is_cut, _CUT, _UNCUT),
        linewidths=0.9,
        linestyles=["--" if weight < 0 else "-" for weight in result.weights] or "-",
    )
    ax.add_collection(lines)
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "0.4"}
    for node, (x, y) in zip(result.nodes, points, strict=True):
        ax.text(x, y, str(node)[:12], ha="center", va="center", size=7, bbox=box, parse_math=False)
    ax.set(xlim=(-2, 2), ylim=(-1.02, 1.02), yticks=[], frame_on=False)
    ax.set_xticks([-1, 1], _side_names(side))
    ax.tick_params(length=0)


def _cut_as_matrix(ax: Any, result: Any, is_cut: Flags) -> None:
    """With one side's nodes first, the cut edges fill the two blocks off the diagonal."""
    side = result.partition
    n, border = len(side), int((~side).sum())
    places = np.argsort(np.argsort(side, kind="stable")) + 0.5
    shown = np.random.default_rng(0).permutation(len(is_cut))[:_MOST_DOTS]
    for chosen, colour in ((is_cut, _CUT), (~is_cut, _UNCUT)):
        ends = places[result.edges[shown[chosen[shown]]]]
        size = float(np.clip(4000 / (len(shown) + 1), 0.2, 12))
        ax.scatter(ends.ravel(), ends[:, ::-1].ravel(), s=size, color=colour, linewidths=0, rasterized=True)
    ax.axhline(border, color="0.2", linewidth=0.8)
    ax.axvline(border, color="0.2", linewidth=0.8)
    middles = [border / 2, (border + n) / 2]
    ax.set(xlim=(0, n), ylim=(n, 0), aspect="equal", ylabel="adjacency matrix: a dot is an edge")
    ax.set_xticks(middles, _side_names(side))
    ax.set_yticks(middles, ["side 0", "side 1"], rotation=90, va="center")
    ax.tick_params(length=0)


def _side_names(side: Flags) -> list[str]:
    return [
        f"side {k}: {count:,} node{'s' * (count != 1)}"
        for k, count in enumerate(np.bincount(side, minlength=2).tolist())
    ]


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _plane(points: Floats) -> Floats:
    return np.column_stack([points, np.zeros(len(points))])[:, :2]


def _dot_size(count: int) -> float:
    return float(np.clip(2000 / count, 0.5, 40))


def _weighted_graph(ax: Any, result: Any, points: Floats, weights: Floats, label: str, title: str) -> Any:
    points, order = _plane(points), np.argsort(weights)
    # Merged duplicates carry enormous weights on edges too short to see.
    is_visible = result.lengths > 1e-4 * result.lengths.max(initial=0.0)
    top = float(weights[is_visible].max(initial=0.0)) or 1.0
    scale = LogNorm(top / 10**_DECADES, top, clip=True)
    widths = (0.4 + np.asarray(scale(np.maximum(weights[order], scale.vmin or 0)))) * (
        2 if len(order) < 500 else 1
    )
    lines = LineCollection(
        points[result.edges[order]], array=weights[order], cmap="viridis_r", norm=scale, linewidths=widths
    )
    ax.add_collection(lines)
    ax.scatter(*points.T, c="0.2", s=_dot_size(len(points)) / 2, zorder=3, linewidths=0)
    ax.set(title=title, xlabel="first principal axis", ylabel="second principal axis")
    ax.set_aspect("equal", adjustable="datalim")
    ax.figure.colorbar(lines, ax=ax, label=label, extend="min")
    return ax
