"""The engines that `lrsdp.solve` can choose from."""

from . import fixed_diagonal, interior, ipopt, low_rank
from .contract import Bidder

BIDDERS: tuple[Bidder, ...] = (interior.bid, fixed_diagonal.bid, low_rank.bid, ipopt.bid)
