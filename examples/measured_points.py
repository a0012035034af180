"""Unfolds a noisy Swiss roll among stray points, beside Isomap, and draws both into measured.png."""

from importlib.util import find_spec

if not (find_spec("matplotlib") and find_spec("sklearn")):
    print('This example needs the extras "plot" and "sklearn". In a checkout: pip install ".[plot,sklearn]"')
    raise SystemExit

import numpy as np
from matplotlib.figure import Figure
from sklearn.manifold import Isomap

from lrsdp import plot
from lrsdp.plugins import mvu

generator, roll = np.random.default_rng(0), mvu.sample("swiss_roll", 2000)
strays = generator.uniform(roll.min(axis=0), roll.max(axis=0), (60, 3))
points = np.vstack([roll + generator.normal(0, 0.3, roll.shape), strays])
colours = np.hypot(roll[:, 0], roll[:, 2])

plain = mvu.unfold(points)
robust = mvu.unfold(points, robust=True, refine=True)
print(f"plain: {plain.message}\n\nrobust: {robust.message}")

figure = Figure(figsize=(13, 7), layout="constrained")
axes = figure.subplot_mosaic([["tension", "Isomap", "MVU"], ["robust"] * 3], height_ratios=[1.2, 1])
plot.tension(plain, points[:, [0, 2]], ax=axes["tension"])
for name, places in (
    ("Isomap", Isomap(n_neighbors=6).fit_transform(points)),
    ("MVU", plain.positions),
    ("robust", robust.positions),
):
    axes[name].scatter(*places[: len(roll)].T, c=colours, s=5)
    axes[name].set(aspect="equal", title=name, xticks=[], yticks=[])
axes["robust"].scatter(*robust.positions[robust.outliers].T, c="red", marker="x", s=14, linewidths=0.7)
axes["robust"].set_title("MVU, robust and refined; the crosses were set aside")
figure.savefig("measured.png", dpi=80)
