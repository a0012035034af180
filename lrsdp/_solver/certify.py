"""`lrsdp.certify`"""

from typing import Any

from .._model.iterate import Iterate
from .._model.problem import Problem, compiled
from .._proof.certificate import Certificate, Examiner
from .._proof.residuals import check_tolerance


def certify(problem: Problem, factor: Any, multipliers: Any, tol: float = 1e-6) -> Certificate:
    """Check anyone's answer. `factor` is Y with X = Y Yᵀ, or a list of blocks as in `Result.blocks`."""
    check_tolerance(tol)
    form = compiled(problem)
    stacked, scalars = form.layout.stack(factor, "factor")
    return Examiner(form, tol).assess(Iterate(stacked, form.checked_multipliers(multipliers), scalars))
