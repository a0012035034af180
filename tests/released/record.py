"""Records what the installed lrsdp offers and stores. Run it at a release: python record.py FOLDER"""

import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import scipy.sparse as sp

import lrsdp
from lrsdp.plugins import fastest_mixing, maxcut, mvu

MODULES = ["", ".protocol", ".plot", ".interfaces.cvxpy", ".interfaces.pyomo"]
MODULES += [f".plugins.{name}" for name in ("mvu", "maxcut", "fastest_mixing")]


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}" for p in found
    ]


def own_members(kind):
    owners = [base for base in kind.__mro__ if base.__module__.startswith("lrsdp")]
    return sorted({name for base in owners for name in vars(base) if not name.startswith("_")})


def surface():
    """Each public name, with its parameters as "name kind default"."""
    found = {}
    for module in (importlib.import_module(f"lrsdp{name}") for name in MODULES):
        for name in [*module.__all__, *["MVU"] * (module is mvu)]:
            value = getattr(module, name)
            is_enumeration = inspect.isclass(value) and hasattr(value, "__members__")
            is_own = inspect.isfunction(value) or (inspect.isclass(value) and not is_enumeration)
            found[f"{module.__name__}:{name}"] = parameters(value) if is_own else []
            for member in own_members(value) if inspect.isclass(value) else []:
                method = getattr(value, member)
                found[f"{module.__name__}:{name}.{member}"] = (
                    parameters(method) if inspect.isroutine(method) else []
                )
    return found


def mixed_problem():
    """Its optimum is 11/3: a rank-one block, a bounded scalar and a free one."""
    C = lrsdp.LowRank(np.append(np.ones(9), [0, 0]), 1 / 27) + sp.diags_array(np.append(np.zeros(9), [1, -1]))
    A = [np.diag(np.append(np.ones(9), [0, 0])), np.diag(np.eye(11)[9]), np.diag(np.eye(11)[10])]
    blocks = [lrsdp.PSD(9), lrsdp.Nonnegative(1), lrsdp.Free(1)]
    return lrsdp.Problem(C, A, [2, 1, -2], ["=", "<=", ">="], True, blocks)


def problems():
    return {
        "optimal": mixed_problem(),
        "infeasible": lrsdp.Problem(np.eye(2), [np.eye(2)], [-1]),
        "unbounded": lrsdp.Problem(-np.eye(2), [np.diag([1.0, 0.0])], [1]),
    }


def points():
    """On a line, in enough dimensions that scikit-learn stores no search tree."""
    return np.outer(np.arange(12.0), np.ones(16)) / 4


def main(folder):
    folder.mkdir(exist_ok=True)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    objects = {"problem": mixed_problem(), "estimator": mvu.MVU(n_neighbors=2).fit(points())}
    for name, problem in problems().items():
        objects[name] = lrsdp.solve(problem)
        lrsdp.save(objects[name], folder / f"{name}.npz")
    objects["solved problem"] = problem  # with all that a solve has cached on it
    for plugin in (mvu, maxcut, fastest_mixing):
        objects[plugin.__name__.split(".")[-1]] = plugin.solve(nx.path_graph(5))
    lrsdp.write(mixed_problem(), folder / "notes.dat-s")
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
