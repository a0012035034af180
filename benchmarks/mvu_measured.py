"""Robust and refined unfoldings of measured data, beside plain ones and Isomap, on one thread.

python benchmarks/mvu_measured.py surfaces [--seeds 5]
python benchmarks/mvu_measured.py images --data FOLDER
python benchmarks/mvu_measured.py scale [--sizes 2000 20000 100000]
python benchmarks/mvu_measured.py texts [--count 20000] [--words 35000]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from harness import isolated, one_thread, print_header, print_row
from lrsdp.plugins.mvu import MVU
from sklearn.datasets import load_digits
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.manifold import Isomap, trustworthiness
from surfaces import SURFACES, distortion, measured, swiss_roll

FLAWS = {
    "clean": {},
    "with holes": {"holes": True},
    "uneven density": {"uneven": True},
    "noise 0.75": {"noise": 0.75},
    "noise 1": {"noise": 1.0},
    "10% strays, noise 0.25": {"strays": 0.1, "noise": 0.25},
    "30% strays, noise 0.25": {"strays": 0.3, "noise": 0.25},
    "5% strays, noise 0.2 in 30 dimensions": {"strays": 0.05, "noise": 0.2, "dimensions": 30},
}
MODELS = {
    "Isomap": lambda: Isomap(n_neighbors=6),
    "MVU": MVU,
    "robust": lambda: MVU(robust=True),
    "robust, refined": lambda: MVU(robust=True, refine=True),
}
CORRUPTED = 0.05


def fitted(name, points):
    """The model, and its seconds."""
    model, started = MODELS[name](), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model.fit(points)
    return model, time.perf_counter() - started


def load_kernels():
    fitted("robust, refined", measured(swiss_roll, 600, strays=0.05).points)
    fitted("MVU", np.random.default_rng(0).random((300, 20)))


def surfaces(arguments):
    """Isomap gets the better of 6 and 10 neighbours."""
    print_header("data", "surface", "Isomap", "MVU", "robust, refined", "at worst", "set aside", "time")
    for flaw, options in FLAWS.items():
        for name, surface in SURFACES.items():
            rows = []
            for seed in range(arguments.seeds):
                points, flat = measured(surface, seed=seed, **options)
                models, seconds = zip(
                    *(fitted(own, points) for own in ("Isomap", "MVU", "robust, refined")), strict=True
                )
                assert models[2].result_.status == "optimal"
                errors = [distortion(model.embedding_, flat) for model in models]
                errors[0] = min(errors[0], distortion(Isomap(n_neighbors=10).fit_transform(points), flat))
                rows.append([*errors, models[2].outliers_[: len(flat)].mean(), seconds[2] / seconds[1]])
            means, worst = np.mean(rows, axis=0), np.max(rows, axis=0)
            errors = (f"{error:.3f}" for error in (*means[:3], worst[2]))
            print_row(flaw, name, *errors, f"{worst[3]:.1%}", f"{worst[4]:.1f}×")


def corrupted(images):
    """Some images have half their pixels replaced by random ones. Also gives the others' rows."""
    generator, spoilt = np.random.default_rng(0), images.copy()
    rows, others = np.split(generator.permutation(len(images)), [round(CORRUPTED * len(images))])
    noise = generator.uniform(images.min(), images.max(), spoilt[rows].shape)
    spoilt[rows] = np.where(generator.random(noise.shape) < 0.5, noise, spoilt[rows])
    return spoilt, others


def images(arguments):
    sets = {"digits": load_digits().data}
    for name in ("frey_faces", "isomap_faces_32x32", "usps_2_3", "teapots100"):
        sets[name] = np.load(arguments.data / "points" / f"{name}.npz")["X"].astype(float)
    print_header("images", "corrupted", *MODELS, "set aside", "of them corrupted")
    for name, clean in sets.items():
        for share, (given, scored) in ((0, (clean, np.arange(len(clean)))), (CORRUPTED, corrupted(clean))):
            models = [fitted(own, given)[0] for own in MODELS]
            scores = (
                trustworthiness(clean[scored], own.embedding_[scored], n_neighbors=10) for own in models
            )
            aside = models[-1].outliers_
            found = f"{np.delete(aside, scored).sum()} of {len(clean) - len(scored)}" if share else ""
            print_row(name, f"{share:.0%}", *(f"{score:.3f}" for score in scores), int(aside.sum()), found)


def on_a_roll(name, n, flaw):
    load_kernels()
    points, flat = measured(swiss_roll, n, **FLAWS[flaw])
    model, seconds = fitted(name, points)
    return {"status": model.result_.status, "seconds": seconds, "error": distortion(model.embedding_, flat)}


def scale(arguments):
    print_header(
        "points", "data", "MVU, s", "robust and refined, s", "its status", "its distortion", "its MB"
    )
    for n in arguments.sizes:
        for flaw in ("clean", "10% strays, noise 0.25"):
            plain, robust = (
                isolated(on_a_roll, name, n, flaw, timeout=arguments.timeout)
                for name in ("MVU", "robust, refined")
            )
            seconds = plain.get("seconds", f"over {arguments.timeout:g}")
            print_row(n, flaw, seconds, *map(robust.get, ("seconds", "status", "error", "megabytes")))


def documents(count, words, topics=20, seed=0):
    """Tf-idf of texts of about 150 words. Each mixes common words with a few topics, all under Zipf's law."""
    generator = np.random.default_rng(seed)
    zipf = 1 / (np.arange(words) + 2.7)
    vocabularies = np.array([np.arange(words), *(generator.permutation(words) for _ in range(topics))])
    lengths = np.ceil(generator.lognormal(4.7, 0.8, count)).astype(int) + 5
    mixtures = np.hstack([np.ones((count, 1)), generator.dirichlet(np.full(topics, 0.05), count)]) / 2
    shares = generator.multinomial(lengths, mixtures)
    sources = np.repeat(np.tile(np.arange(topics + 1), count), shares.ravel())
    drawn = vocabularies[sources, generator.choice(words, len(sources), p=zipf / zipf.sum())]
    places = np.repeat(np.arange(count), lengths).astype(np.int32), drawn.astype(np.int32)
    return TfidfTransformer().fit_transform(sp.csr_array((np.ones(len(drawn)), places), shape=(count, words)))


def on_texts(name, count, words):
    load_kernels()
    model, seconds = fitted(name, documents(count, words))
    result = getattr(model, "result_", None)
    return {"status": result and result.status, "rank": result and result.rank, "seconds": seconds}


def texts(arguments):
    columns = "status", "rank", "seconds", "megabytes"
    print_header("texts", "words", "method", *columns)
    for name in arguments.methods:
        row = isolated(on_texts, name, arguments.count, arguments.words, timeout=arguments.timeout)
        print_row(arguments.count, arguments.words, name, *map(row.get, columns))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    own = {run: commands.add_parser(run.__name__) for run in (surfaces, images, scale, texts)}
    for run, command in own.items():
        command.set_defaults(run=run)
    own[surfaces].add_argument("--seeds", type=int, default=5)
    own[images].add_argument("--data", type=Path, required=True, help="the data folder")
    own[scale].add_argument("--sizes", type=int, nargs="+", default=[2000, 20_000, 100_000])
    own[texts].add_argument("--count", type=int, default=20_000)
    own[texts].add_argument("--words", type=int, default=35_000)
    own[texts].add_argument("--methods", nargs="+", choices=list(MODELS), default=["MVU", "Isomap"])
    for run in (scale, texts):
        own[run].add_argument("--timeout", type=float, default=1800, help="seconds for each fit")
    arguments = parser.parse_args()
    one_thread()
    load_kernels()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
