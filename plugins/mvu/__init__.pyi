from ._estimator import MVU
from ._problem import problem
from ._pyomo import subproblem
from ._result import Result
from ._samples import neighbourhood_graph
from ._shapes import SHAPES, sample
from ._solve import solve
from ._spectrum import kappa
from ._unfold import unfold

__all__ = [
    "MVU",
    "SHAPES",
    "Result",
    "kappa",
    "neighbourhood_graph",
    "problem",
    "sample",
    "solve",
    "subproblem",
    "unfold",
]
