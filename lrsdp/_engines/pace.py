"""How fast an engine's error is falling, against its own count of work."""

import math

_FIRST_ERROR = 1e3
_LEAST_SHARE = 0.15  # of its limit, which a trial gets whatever its rate


class Pace:
    def __init__(self, tol: float) -> None:
        self._tol, self._records = tol, [(0.0, _FIRST_ERROR)]  # the work so far, and the least error by then

    @property
    def least_error(self) -> float:
        return self._records[-1][1]

    def record(self, work: float, error: float) -> None:
        self._records.append((work, min(error, self.least_error)))

    def fall(self, span: float) -> float:
        """The logarithm of the factor by which the least error fell in the last `span` of work."""
        since = self._records[-1][0] - span
        earlier = next((error for at, error in reversed(self._records) if at <= since), _FIRST_ERROR)
        return math.log(earlier / self.least_error)

    def needed(self, span: float) -> float:
        """The work that is left, at the rate of the last `span`."""
        return math.log(self.least_error / self._tol) * span / max(self.fall(span), 1e-9)

    def overruns(self, limit: float) -> bool:
        work = self._records[-1][0]
        return work > _LEAST_SHARE * limit and self.needed(work / 2) > limit - work / 2
