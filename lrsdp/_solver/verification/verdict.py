"""What verification concludes. All values in this package are of the minimised objective."""

import math
from dataclasses import dataclass

from ..._model.iterate import Iterate
from ..._proof.certificate import OPEN, Enclosure

# A value is in doubt when something puts it this many times tol off. The gap alone may account for a few.
DOUBT = 30.0
ZERO = 1e-12  # of the data: a value this small is what rounding leaves of zero


@dataclass(frozen=True)
class Verdict:
    enclosure: Enclosure = OPEN
    is_narrow: bool = False  # and the answer's value is beside it
    wants_digits: bool = False
    is_loose: bool = False  # a tighter solve should help
    point: Iterate | None = None  # a better answer
    objection: str = ""  # why the answer should not be called optimal
    note: str = ""  # for the result's message


def is_narrow(enclosure: Enclosure, tol: float, data_size: float, *values: float) -> bool:
    """Whether it spans at most tol, with these values, relative to the optimum; or to the data about zero."""
    lower, upper = enclosure
    size = data_size if max(lower, -upper) <= ZERO * data_size else min(abs(lower), abs(upper))
    return bool(max(*values, lower, upper) - min(*values, lower, upper) <= tol * size < math.inf)


def intersection(first: Enclosure, second: Enclosure) -> Enclosure:
    return max(first[0], second[0]), min(first[1], second[1])


def turned(enclosure: Enclosure, sense: float) -> Enclosure:
    """Between the user's objective and the minimised one."""
    return enclosure if sense > 0 else (0.0 - enclosure[1], 0.0 - enclosure[0])
