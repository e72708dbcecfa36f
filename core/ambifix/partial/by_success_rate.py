"""The largest decorrelated subset with a given success rate (Teunissen, Joosten, Tiberius 1999)."""

from ambifix.estimators.subsets import Subset, Subsets, leading_within


def by_success_rate(subsets: Subsets, min_success_rate: float) -> Subset | None:
    size = leading_within(subsets.space.variances, 1 - min_success_rate)
    return subsets.leading(size) if size else None
