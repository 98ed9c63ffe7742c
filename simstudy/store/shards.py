"""Which replications of a cell a shard computes."""

from collections.abc import Sequence


def share_of(turn: int, replications: int, shard: Sequence[int] | None) -> range:
    """Every N-th, so that each shard has a like share of every cell.

    The cell's `turn` says which shard begins, so that no shard always gets the remainder. It does
    not depend on the number of replications, so more of them only add to each share.
    """
    number, count = shard or (1, 1)
    return range((number - 1 - turn) % count, replications, count)
