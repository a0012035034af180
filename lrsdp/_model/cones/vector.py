"""What the cones of short vectors share. A batch of them is count × size."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..._linalg.arrays import Flags, Floats
from .cone import Cone

_RANGE, _BISECTIONS = 60.0, 16  # a bound is sought over this many doublings
_ROOT_STEPS = 100


class VectorCone(Cone):
    """`heads` are the entries that are never negative. If they `limit_tails`, no other exceeds their sum.

    A cone with `arrow_heads` H is quadratic: the image of an arrow matrix X ⪰ 0, whose first two entries are
    H (X₀₀, Σ X_jj). One with a `flat_face` has that polyhedral face, on which each entry has the given sign.
    """

    heads: ClassVar[slice]
    limit_tails: ClassVar[bool] = True
    arrow_heads: ClassVar[Floats | None] = None
    flat_face: ClassVar[Floats | None] = None

    @classmethod
    def signed(cls, size: int) -> Flags:
        signed = np.zeros(size, dtype=bool)
        signed[cls.heads] = True
        return signed

    @classmethod
    def centre(cls, size: int) -> Floats:
        """A point well inside the cone."""
        return cls.signed(size).astype(np.float64)

    @abstractmethod
    def projected(self, stored: Floats) -> Floats: ...

    @abstractmethod
    def boundary(self, x: Any) -> tuple[Any, Any]:
        """g(x) and its gradient, for a smooth concave g. Where the heads are positive, the cone is g >= 0.

        -log g - Σ log(heads) is a barrier. x holds doubles, or numbers of more digits.
        """

    @abstractmethod
    def is_in_dual(self, slack: Floats) -> Flags: ...

    def is_near_dual(self, slack: Floats, room: Floats) -> Flags:
        """Whether moving each entry by at most `room` leads into the dual cone: heads up, tails to zero."""
        eased = np.sign(slack) * np.maximum(np.abs(slack) - room, 0.0)
        eased[:, self.heads] = (slack + room)[:, self.heads]
        return self.is_in_dual(eased)

    def is_well_in_dual(self, slack: Floats, errors: Floats) -> Flags:
        """Whether it stays in the dual cone under any such errors. Only a quadratic cone says yes."""
        worst = np.abs(slack) + 2 * errors  # twice, for the rounding of this test itself
        worst[:, self.heads] = (slack - 2 * errors)[:, self.heads]
        return self.is_in_dual(worst) & (self.arrow_heads is not None)

    def eigenvalue_bounds(self, slack: Floats, profile: Floats, least: float) -> Floats | None:
        high = np.minimum(2 * np.abs(slack).max(axis=1, keepdims=True), -least)
        slack = slack * profile
        with np.errstate(all="ignore"):
            if least > 0 or not self.is_near_dual(slack, high * profile).all():
                return None
            is_inside, step = self.is_in_dual(slack)[:, None], _RANGE
            for _ in range(0 if is_inside.all() else _BISECTIONS):
                lower = high * 2 ** -(step := step / 2)
                high = np.where(self.is_near_dual(slack, lower * profile)[:, None], lower, high)
        return np.where(is_inside, 0.0, -high)


def rising_root(function: Callable[[Floats], tuple[Floats, Floats]], low: Floats, high: Floats) -> Floats:
    """Where each value passes zero from below, by Newton's method kept in its bracket by bisection.

    `function` gives values and slopes. SciPy's elementwise solver takes ten times as long on short arrays.
    """
    x, width = (low + high) / 2, high - low
    for _ in range(_ROOT_STEPS):
        value, slope = function(x)
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        newton = x - value / slope
        is_quick = (low <= newton) & (newton <= high) & (np.abs(newton - x) <= width / 2 + 1e-15 * np.abs(x))
        following = np.where(is_quick, newton, (low + high) / 2)
        x, width = following, np.abs(following - x)
        if not (width > 1e-15 * (np.abs(x) + 1e-3)).any():
            break
    return x
