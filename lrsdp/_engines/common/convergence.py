"""The one rule by which an engine gives up, and its forecast of the work that is left."""

import math

_FIRST_ERROR = 1e3  # larger errors all count as this, since their fall foretells nothing


class ConvergenceMonitor:
    """An engine has stalled when none of its errors has set a record for long.

    A record is under `fall` times the last. "Long" is both `patience` and the `share` of all work so far.
    Work is counted in any unit, and never by the clock, so that a solve can be repeated exactly.
    """

    def __init__(self, patience: float, fall: float = 0.5, share: float = 0.0) -> None:
        self._patience, self._fall, self._share = patience, fall, share
        self._records: dict[int, float] = {}
        self._least_errors = [(0.0, _FIRST_ERROR)]  # the work so far, and the least error by then
        self.work = self.idle_work = 0.0

    def record(self, *errors: float, work: float = 1.0, has_gained: bool = False) -> None:
        """Note the errors after this much more work. `has_gained` counts as a record of any other kind."""
        records = {
            k: own for k, own in enumerate(errors) if own < self._fall * self._records.get(k, math.inf)
        }
        self._records |= records
        self.work += work
        self.idle_work = 0.0 if records or has_gained else self.idle_work + work
        self._least_errors.append((self.work, min(self.least_error, errors[0])))

    @property
    def has_stalled(self) -> bool:
        return self.idle_work > max(self._patience, self._share * self.work)

    @property
    def least_error(self) -> float:
        """Of the first kind, which is also the one that forecasts go by."""
        return self._least_errors[-1][1]

    def decrease(self, span: float) -> float:
        """The logarithm of the factor by which the least error fell in the last `span` of work."""
        earlier = (error for work, error in reversed(self._least_errors) if work <= self.work - span)
        return math.log(next(earlier, _FIRST_ERROR) / self.least_error)

    def work_left(self, tol: float, span: float) -> float:
        """Until the error meets `tol`, at the rate of the last `span`."""
        return math.log(self.least_error / tol) * span / max(self.decrease(span), 1e-9)
