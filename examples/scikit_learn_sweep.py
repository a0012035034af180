"""A sweep over the number of neighbours. With Dask installed, its solves run on a local cluster.

Everything parallel goes through joblib, so `Client("tcp://scheduler:8786")`, or Ray's joblib back
end, sends the same work to a real cluster.
"""

from importlib.util import find_spec

if not find_spec("sklearn"):
    print('This example needs the extra "sklearn". In a checkout: pip install ".[sklearn]"')
    raise SystemExit

from contextlib import ExitStack

from joblib import Parallel, delayed, parallel_config

from lrsdp.plugins import mvu

if __name__ == "__main__":
    points, neighbours = mvu.sample("s_roll", 400), [5, 7, 9]
    with ExitStack() as stack:
        if find_spec("distributed"):
            from distributed import Client

            stack.enter_context(
                Client(host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None)
            )
            stack.enter_context(parallel_config(backend="dask"))
            print("on a local Dask cluster")
        models = Parallel(n_jobs=2)(delayed(mvu.MVU(n_neighbors=k).fit)(points) for k in neighbours)
    for k, model in zip(neighbours, models, strict=True):
        share = model.explained_variance_ratio_.sum()
        print(f"k = {k}: {model.result_.status}, with {share:.2%} of the variance in two dimensions")
