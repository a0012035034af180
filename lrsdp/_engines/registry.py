"""The engines that `lrsdp.solve` can choose from."""

from . import clarabel, dense_low_rank, fixed_diagonal, identity_blocks, interior, ipopt, low_rank, projection
from .contract import Bidder

BIDDERS: tuple[Bidder, ...] = (
    interior.bid,
    fixed_diagonal.bid,
    identity_blocks.bid,
    clarabel.bid,
    dense_low_rank.bid,
    low_rank.bid,
    projection.bid,
    ipopt.bid,
)
