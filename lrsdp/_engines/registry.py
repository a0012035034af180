"""The engines that `lrsdp.solve` can choose from."""

from . import clarabel, fixed_diagonal, identity_blocks, interior, ipopt, low_rank, projection
from .contract import Bidder

BIDDERS: tuple[Bidder, ...] = (
    interior.bid,
    fixed_diagonal.bid,
    identity_blocks.bid,
    clarabel.bid,
    low_rank.bid,
    projection.bid,
    ipopt.bid,
)
