"""A small file may claim a huge size. These checks refuse it before the memory is taken."""

from .._linalg.resources import spare_memory
from .errors import FilePath, refusal

LARGEST_SIZE = 100_000_000  # of a graph's nodes, a problem's rows, and the order of X
_MOST_UNUSED = 10_000_000
_BYTES_EACH = 4000  # a solve holds several copies of a factor with tens of columns
_FREE_EXPANSION, _LARGEST_RATIO = 500_000_000, 100


def check_declared(path: FilePath, name: str, size: int, usable: int, line: int | None = None) -> None:
    """Refuse a declared `size` that is over the limits. The file's entries can touch at most `usable`."""
    if size > LARGEST_SIZE:
        raise refusal(path, f"{name} is {size:,}, over the limit of {LARGEST_SIZE:,}", line)
    limit = int(min(_MOST_UNUSED, spare_memory() / _BYTES_EACH))
    if size - usable > limit:
        where = " in the memory at hand" * (limit < _MOST_UNUSED)
        cause = f"{name} is {size:,}, but the file's entries can use at most {usable:,}"
        raise refusal(path, f"{cause}; the limit on unused ones is {limit:,}{where}", line)


def check_expansion(path: FilePath, kind: str, packed: int, expanded: int) -> None:
    """Refuse `packed` bytes that are known to expand to at least `expanded`."""
    limit = max(_FREE_EXPANSION, _LARGEST_RATIO * packed)
    if expanded > limit:
        reason = f"the limit for a file of {packed:,} bytes. If that is meant, store it uncompressed"
    elif expanded > (limit := int(min(limit, spare_memory() / 2))):
        reason = "which is half of the memory at hand"
    else:
        return
    raise refusal(path, f"the {kind} data expands to a size of more than {limit / 1e6:,.0f} MB, {reason}")
