"""Unfolds scikit-learn's handwritten digits, and draws the pictures on the embedding into digits.png."""

from importlib.util import find_spec

if not (find_spec("matplotlib") and find_spec("sklearn")):
    print('This example needs the extras "plot" and "sklearn". In a checkout: pip install ".[plot,sklearn]"')
    raise SystemExit

import numpy as np
from lrsdp.plugins.mvu import MVU
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnnotationBbox, OffsetImage
from sklearn.datasets import load_digits

digits = load_digits()
model = MVU(n_neighbors=8, n_components=2)
places = model.fit_transform(digits.data)

figure = Figure(figsize=(8, 7), layout="constrained")
axes = figure.add_subplot()
axes.scatter(*places.T, c=digits.target, cmap="tab10", s=8)
spacing, shown = 0.055 * np.ptp(places, axis=0).max(), []
for place, image in zip(places, digits.images, strict=True):
    if all(np.abs(place - other).max() > spacing for other in shown):
        shown.append(place)
        axes.add_artist(AnnotationBbox(OffsetImage(image, cmap="gray_r", zoom=1.8), place, pad=0.1))
share = model.explained_variance_ratio_.sum()
axes.set(aspect="equal", title=f"Two of {model.result_.rank} axes hold {share:.0%} of the variance")
axes.set_axis_off()
figure.savefig("digits.png", dpi=100)
print(f"{model.result_.status}; wrote digits.png")
