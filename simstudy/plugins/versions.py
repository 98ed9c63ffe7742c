"""The declared versions of the built-ins. One is raised only when its numbers change.

A version above 1 enters the key of the built-in and of every plugin whose code names it, so that
just those are computed again. `tests/test_versions.py` pins what each version returns.
"""

from collections.abc import Iterable

# Stands for every built-in at version 1. It is the digest that the estimators' source had in the
# first release, whose keys therefore still hold.
FIRST_RELEASE = "33a8990792e16d32c0f76b8fd73dd6dccabbf5e2052cf848a2e5927c5a5b5357"

_BOTH_STARTS = "from PCA alone the fit could stop in a local minimum"
# By function, the reason for version 2, then for version 3, and so on.
CORRECTIONS: dict[str, tuple[str, ...]] = {
    "huber_pca": (_BOTH_STARTS,),
    "huber_regression": (_BOTH_STARTS,),
    "quantile_regression": (_BOTH_STARTS,),
    "select_n_factors": ("on a narrow panel the count followed a last tiny eigenvalue",),
}


def version(name: str) -> int:
    return 1 + len(CORRECTIONS.get(name, ()))


def raised_versions(words: Iterable[str]) -> dict[str, int]:
    """The versions above 1 of the built-ins among these words."""
    return {name: version(name) for name in sorted(CORRECTIONS.keys() & set(words))}
