"""Draws a Swiss roll and its unfolding into swiss_roll.png."""

from importlib.util import find_spec

if not find_spec("matplotlib"):
    print('This example needs the extra "plot". In a checkout: pip install ".[plot]"')
    raise SystemExit

import numpy as np
from matplotlib.figure import Figure

from lrsdp.plugins import mvu

points = mvu.sample("swiss_roll", 1600)
result = mvu.solve(mvu.neighbourhood_graph(points, 6))
colours = np.hypot(points[:, 0], points[:, 2])

figure = Figure(figsize=(9, 2.4), layout="constrained")
cells = figure.add_gridspec(1, 2, width_ratios=[1, 2.8])
roll, flat = figure.add_subplot(cells[0], projection="3d"), figure.add_subplot(cells[1])
roll.scatter(*points.T, c=colours, s=4)
roll.view_init(12, -78)
roll.set_box_aspect(None, zoom=1.3)
flat.scatter(*result.embedding[:, :2].T, c=colours, s=4)
flat.set(aspect="equal", title=f"{result.status}: tr K = {result.objective:,.0f} at rank {result.rank}")
for axes in (roll, flat):
    axes.set_axis_off()
figure.savefig("swiss_roll.png", dpi=90)
print(f"{result.status}; wrote swiss_roll.png")
