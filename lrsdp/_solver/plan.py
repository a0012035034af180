"""The order in which the engines try one form of a problem, and the time that each of them gets."""

import math
from typing import NamedTuple

import numpy as np

from .._engines.common.tuning import Choice as tuning
from .._model.compiled import CompiledProblem
from .engines import Estimate, Trait

_ONE_STEP = -1.0  # a limit that is spent before any work is done


class Turn(NamedTuple):
    estimate: Estimate
    limit: float  # in modelled seconds; only an engine that is STOPPABLE heeds it
    reason: str
    may_continue: bool = True  # from the best iterate of the engines before it
    is_trial: bool = False


def plan(
    estimates: list[Estimate], problem: CompiledProblem, has_start: bool, is_settled: bool
) -> list[Turn]:
    """The two general low-rank engines cannot foretell their time, so they get trials.

    `estimates` has the cheapest first. A start `is_settled` if it may be optimal already.
    """
    cheapest, least, by_name = estimates[0], estimates[0].seconds, {own.engine.name: own for own in estimates}
    dense, sparse = by_name.get("dense-low-rank"), by_name.get("low-rank")
    # In its place in the order, each engine may take as long as the next one would.
    in_order = [_in_its_place(estimates, k) for k in range(len(estimates))]
    is_dear = [own.starts_cold and (own.seconds > tuning.QUICK_SECONDS or is_settled) for own in estimates]
    cut = [*is_dear, True].index(True)
    cold, overrun = estimates[min(cut, len(estimates) - 1)], tuning.OVERRUN * least
    is_long = tuning.LONG_SECONDS < least < math.inf
    may_crawl = dense and not is_long and cheapest.has(Trait.STOPPABLE) and overrun < in_order[0].limit
    may_be_thin = any(is_dear) and (has_start or _may_have_low_rank(problem, cheapest))
    table = (
        # when, which engines and for how long
        (is_long, _trial(dense, least, cheapest)),
        (may_crawl, [in_order[0]._replace(limit=overrun), *_trial(dense, overrun, None)]),
        (True, in_order[:cut]),
        (may_be_thin, _trial(sparse, _share_of(cold, has_start), cold)),
        (any(is_dear) and not has_start, _probe(by_name.get("projection"), problem, cold)),
        (True, in_order[cut:]),
    )
    return [turn for is_due, turns in table if is_due for turn in turns]


def _may_have_low_rank(problem: CompiledProblem, cheapest: Estimate) -> bool:
    layout, least = problem.layout, cheapest.seconds
    if cheapest.engine.name == "chordal":  # to which a block counts by its indices, and not by its entries
        return least > tuning.SHORT_SECONDS and np.count_nonzero(layout.is_in_vector) < layout.orders.sum()
    is_full = problem.is_crowded or all(own.shape[1] <= tuning.SMALL_ORDER for own in layout.groups)
    return not layout.is_mostly_vectors and (not is_full or least >= tuning.VERY_LONG_SECONDS)


def _probe(splitting: Estimate | None, problem: CompiledProblem, cold: Estimate) -> list[Turn]:
    """On nearly orthogonal rows, splitting from the origin often takes a tenth of its usual steps."""
    if splitting is None or not cold.seconds < splitting.seconds < tuning.PROBE_RATIO * cold.seconds:
        return []
    sharers = np.bincount(problem.stack.coefficients.indices)
    reason = f"a trial on nearly orthogonal rows; {cold.engine.name} would take {_about(cold.seconds)}"
    is_orthogonal = sharers @ sharers < tuning.MOST_SHARERS * sharers.sum()
    return [Turn(splitting, tuning.PROBE_SHARE * cold.seconds, reason, False)] if is_orthogonal else []


def _share_of(cold: Estimate, has_start: bool) -> float:
    """Before a quick engine it is one step, which finds out whether the start is optimal already."""
    seconds = tuning.TRIAL_SHARE * max(cold.seconds, tuning.WORTH_OF_A_HINT * has_start)
    return max(seconds, tuning.LEAST_TRIAL) if cold.seconds > tuning.QUICK_SECONDS else _ONE_STEP


def _trial(estimate: Estimate | None, limit: float, before: Estimate | None) -> list[Turn]:
    if estimate is None:
        return []
    instead = f"; {before.engine.name} would take {_about(before.seconds)}" if before else ""
    length = "one step" if limit == _ONE_STEP else _about(limit)
    return [Turn(estimate, limit, f"a trial of {length}, in case the rank is low{instead}", is_trial=True)]


def _in_its_place(estimates: list[Estimate], k: int) -> Turn:
    own, limit = estimates[k], estimates[k + 1].seconds if k + 1 < len(estimates) else math.inf
    if len(estimates) == 1:
        return Turn(own, limit, "no other engine applies")
    if own.seconds == math.inf:
        return Turn(own, limit, "no engine is left whose time can be foretold")
    rival = f", and {estimates[k + 1].engine.name} {_about(limit)}" if limit < math.inf else ""
    return Turn(own, limit, f"it should take {_about(own.seconds)}{rival}")


def _about(seconds: float) -> str:
    return f"about {float(f'{seconds:.2g}'):g} s"
