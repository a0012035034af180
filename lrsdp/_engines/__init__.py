"""The methods that the staircase can drive. This module loads none of them."""

# "low-rank" chooses among the next four.
METHODS: tuple[str, ...] = (
    "auto",
    "low-rank",
    "sparse-low-rank",
    "dense-low-rank",
    "fixed-diagonal",
    "identity-blocks",
)
METHODS += ("interior", "chordal", "ipopt", "projection", "clarabel", "precise")
