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

from ._linalg.arrays import Floats

__all__ = ["convergence", "cut", "embedding", "rates", "spectrum"]

_DECADES = 4  # of the colour scale; edges with less are slack, and all look alike


def embedding(result: Any, *, ax: Any = None) -> Any:
    """An unfolding on its first two principal axes, with each edge coloured by its multiplier."""
    return _weighted_graph(_axes(ax), result, result.multipliers, "multiplier", "Embedding")


def rates(result: Any, *, ax: Any = None) -> Any:
    """The fastest mixing rates, drawn on the dual embedding."""
    return _weighted_graph(
        _axes(ax), result, result.rates, "rate", f"Rates: spectral gap {result.spectral_gap:.4g}"
    )


def cut(result: Any, *, ax: Any = None) -> Any:
    """The two sides of a cut, with each node where the relaxation's two main axes put it."""
    ax, side = _axes(ax), result.partition
    points = _plane(result.factor @ np.linalg.eigh(result.factor.T @ result.factor)[1][:, ::-1])
    is_cut = side[result.edges[:, 0]] != side[result.edges[:, 1]]
    opacity = float(np.clip(10 / np.sqrt(len(is_cut) + 1), 0.03, 0.7))
    for chosen, colour in ((is_cut, "0.6"), (~is_cut, "C3")):
        ax.add_collection(
            LineCollection(points[result.edges[chosen]], colors=colour, linewidths=0.6, alpha=opacity)
        )
    ax.plot([], [], color="0.6", label="cut edges")
    ax.plot([], [], color="C3", label="uncut edges")
    ax.scatter(*points.T, c=np.where(side, "C0", "C1"), s=_dot_size(len(points)), zorder=3, linewidths=0)
    ax.set(aspect="equal", xticks=[], yticks=[], title=f"Cut {result.cut:.7g}, of at most {result.bound:.7g}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    return ax


def spectrum(result: Any, *, ax: Any = None) -> Any:
    """The nonzero eigenvalues of X, over all its PSD blocks."""
    ax = _axes(ax)
    factors = getattr(result, "blocks", None) or [
        getattr(result, "embedding" if hasattr(result, "embedding") else "factor")
    ]
    values = np.concatenate([[], *(np.linalg.svd(Y, compute_uv=False) ** 2 for Y in factors if Y.ndim == 2)])
    values = np.sort(values[values > 0])[::-1]
    ax.plot(np.arange(1, len(values) + 1), values, "o")
    ax.set(
        yscale="log" if len(values) else "linear",
        xlim=(0.5, len(values) + 1),
        xlabel="index",
        ylabel="eigenvalue",
        title="Spectrum of X",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax


def convergence(result: Any, *, ax: Any = None) -> Any:
    """Each step's objective and bound, as distances from the final value, with changes of rank marked."""
    ax, history = _axes(ax), result.history
    steps = [step.iteration for step in history]
    final = (result.certificate.objective + result.certificate.bound) / 2
    for name in ("objective", "bound"):
        values = np.array([getattr(step, name) for step in history])
        ax.plot(steps, np.maximum(np.abs(values - final) / (abs(final) or 1.0), 1e-16), ".-", label=name)
    for before, step in zip([None, *history], history, strict=False):
        if before is None or before.rank != step.rank:
            ax.axvline(step.iteration, color="0.8", linewidth=0.8, zorder=0)
            ax.text(
                step.iteration,
                1.01,
                step.rank,
                transform=ax.get_xaxis_transform(),
                ha="center",
                size=7,
                color="0.4",
            )
    ax.set(
        yscale="log" if history else "linear",
        xlabel="step (rank above)",
        ylabel=f"relative distance from {final:.7g}",
    )
    ax.set_title("Convergence", pad=14)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend()
    return ax


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _plane(points: Floats) -> Floats:
    return np.column_stack([points, np.zeros(len(points))])[:, :2]


def _dot_size(count: int) -> float:
    return float(np.clip(2000 / count, 0.5, 40))


def _weighted_graph(ax: Any, result: Any, weights: Floats, label: str, title: str) -> Any:
    points, order = _plane(result.embedding), np.argsort(weights)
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
