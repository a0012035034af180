"""Maximum variance unfolding: spread a graph's nodes as far as its edge lengths allow."""

from typing import TYPE_CHECKING

from lrsdp._lazy import lazy_exports

if TYPE_CHECKING:
    from ._estimator import MVU as MVU  # not in __all__, so that `import *` needs no scikit-learn
    from ._neighbours import neighbourhood_graph
    from ._problem import problem
    from ._pyomo import subproblem
    from ._result import Result
    from ._shapes import SHAPES, sample
    from ._solve import solve
    from ._spectrum import kappa

__all__ = [
    "SHAPES",
    "Result",
    "kappa",
    "neighbourhood_graph",
    "problem",
    "sample",
    "solve",
    "subproblem",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        **dict.fromkeys(["SHAPES", "sample"], "._shapes"),
        "MVU": "._estimator",
        "Result": "._result",
        "kappa": "._spectrum",
        "neighbourhood_graph": "._neighbours",
        "problem": "._problem",
        "solve": "._solve",
        "subproblem": "._pyomo",
    },
)
