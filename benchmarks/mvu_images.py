"""MVU beside Isomap and PCA on images: trustworthiness, CPU seconds and peak memory.

python benchmarks/mvu_images.py [--data FOLDER] [--warped 10000]

With a copy of Fashion-MNIST: --fashion FOLDER [--sizes 2500 10000] [--methods MVU PCA] [--tol 1e-4]
"""

import argparse
import gzip
import time
import warnings
from pathlib import Path

import numpy as np
from harness import isolated, print_header, print_row
from lrsdp.plugins.mvu import MVU
from scipy.ndimage import affine_transform
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.manifold import Isomap, trustworthiness

NEIGHBOURS = 6
SCORED = 2500  # trustworthiness needs all distances, so a larger set is scored on a sample
COLUMNS = ("status", "trust in 2", "trust in 5", "seconds", "megabytes")


def digits():
    return load_digits().data


def stored(path):
    return np.load(path)["X"].astype(float)


def warped(n):
    """The digits on 28 × 28 pixels, each under a random affine map."""
    generator, images, rows = np.random.default_rng(0), load_digits().images, np.empty((n, 784))
    for k in range(n):
        matrix = (np.eye(2) + 0.12 * generator.standard_normal((2, 2))) / 2.5
        offset = 3.5 - matrix @ [13.5, 13.5] + 0.4 * generator.standard_normal(2)
        rows[k] = affine_transform(images[k % len(images)], matrix, offset, (28, 28), order=1).ravel()
    return rows


def fashion(folder, n):
    """The first n of Fashion-MNIST's training images, followed by its test images."""
    files = [folder / f"{part}-images-idx3-ubyte.gz" for part in ("train", "t10k")]
    pixels = b"".join(gzip.decompress(file.read_bytes())[16:] for file in files)
    return np.frombuffer(pixels, np.uint8).reshape(-1, 784)[:n].astype(float)


def measured(method, tol, source, *details):
    warnings.simplefilter("ignore")
    model = {
        "MVU": MVU(NEIGHBOURS, 5, tol=tol),
        "Isomap": Isomap(n_neighbors=NEIGHBOURS, n_components=5),
        "PCA": PCA(5, random_state=0),
    }[method]
    model.fit(np.random.default_rng(0).random((300, 20)))  # loads the compiled kernels
    images = source(*details)
    started = time.process_time()
    places = model.fit_transform(images)
    seconds = time.process_time() - started
    return {"status": model.result_.status if method == "MVU" else "", "seconds": seconds, "places": places}


def scores(images, places):
    rows = np.random.default_rng(0).permutation(len(images))[:SCORED]
    return {f"trust in {d}": trustworthiness(images[rows], places[rows, :d], n_neighbors=10) for d in (2, 5)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, help="the data folder")
    parser.add_argument("--warped", type=int, nargs="+", default=[], help="numbers of warped digits")
    parser.add_argument("--fashion", type=Path, help="the folder of Fashion-MNIST's .gz files")
    parser.add_argument("--sizes", type=int, nargs="+", default=[2500, 10_000], help="for --fashion")
    parser.add_argument(
        "--methods", nargs="+", choices=["MVU", "Isomap", "PCA"], default=["MVU", "Isomap", "PCA"]
    )
    parser.add_argument("--tol", type=float, default=1e-6)
    parser.add_argument("--timeout", type=float, default=3600, help="seconds for each fit")
    arguments = parser.parse_args()
    cases = {"digits": (digits,)}
    for name in ("frey_faces", "usps_2_3") if arguments.data else ():
        cases[name] = stored, arguments.data / "points" / f"{name}.npz"
    cases |= {f"warped digits, {n:,}": (warped, n) for n in arguments.warped}
    for n in arguments.sizes if arguments.fashion else ():
        cases[f"Fashion-MNIST, {n:,}"] = fashion, arguments.fashion, n
    print_header("images", "method", *COLUMNS)
    for name, (source, *details) in cases.items():
        images = source(*details)
        for method in arguments.methods:
            row = isolated(measured, method, arguments.tol, source, *details, timeout=arguments.timeout)
            row |= scores(images, row["places"]) if "places" in row else {}
            print_row(name, method, *map(row.get, COLUMNS))


if __name__ == "__main__":
    main()
