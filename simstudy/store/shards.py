"""Which replications of a cell a shard computes."""

from collections.abc import Sequence


def share_of(cell: int, replications: int, shard: Sequence[int] | None) -> range:
    """Every N-th, so that each shard has a like share of every cell. The cells take turns in
    who gets the remainder."""
    number, count = shard or (1, 1)
    return range((number - 1 - cell * replications) % count, replications, count)
