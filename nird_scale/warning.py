"""Warnings as data. docs/warnings.md says what each code means; a released code never changes."""

from collections.abc import Iterable, Sequence
from typing import Any

# The data show that the answer is probably wrong.
GRAVE = {
    "autocorrelated_shuffle",
    "bent_response",
    "broad_trends",
    "clustered_treatment",
    "coarse_regression",
    "distant_spillover",
    "extreme_outcome",
    "failed_placebos",
    "few_clusters",
    "few_neighborhoods",
    "few_redraws",
    "fragile_shuffle",
    "mostly_isolated",
    "mostly_missing",
    "numbered_groups",
    "passed_by_margin",
    "passed_by_min_effect",
    "poor_join",
    "reversed_arms",
    "shared_causes",
    "stale_store",
    "unbalanced_degree",
    "unbalanced_given",
    "unbalanced_segments",
    "uneven_attrition",
    "uneven_enrolment",
    "uneven_gaps",
    "uneven_selection",
    "uneven_split",
    "unreliable_mean",
    "unsteady_ratio",
}
# Another explanation is left open, or something had to be assumed.
NOTES = {
    "assumed_arms",
    "constant_given",
    "damaged_history",
    "degree_confounding",
    "dense_graph",
    "design_left_out",
    "extreme_x",
    "far_extrapolation",
    "few_exposed",
    "few_units",
    "filled_given",
    "guessed_encoding",
    "guessed_ends",
    "guessed_id",
    "hidden_groups",
    "ignored_direction",
    "ignored_weights",
    "looks_like_codes",
    "many_given",
    "merged_kinds",
    "missing_neighbors",
    "narrow_bandwidth",
    "neighbors_outside",
    "no_curve",
    "noisy_baseline",
    "older_store",
    "outside_segments",
    "partial_period",
    "periods_left_out",
    "placebos_left_out",
    "projected_given",
    "same_period_only",
    "segment_left_out",
    "shared_shuffle",
    "skipped_title",
    "slopes_by_arm",
    "small_graph",
    "suspect_id",
    "suspect_row",
    "suspect_values",
    "tied_rows",
    "twin_columns",
    "unchecked_store",
    "uneven_parts",
    "weak_placebos",
}
# Those notes that only say what else could be behind a rejection.
EXPLANATIONS = {"degree_confounding", "hidden_groups", "noisy_baseline"}


class CodedWarning(str):
    """The text of a warning, with its `code` and whether it is `grave`."""

    code: str
    grave: bool

    def __new__(cls, code: str, text: str, grave: bool = False) -> "CodedWarning":
        warning = super().__new__(cls, text)
        warning.code, warning.grave = code, grave or code in GRAVE
        return warning

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self), self.grave

    def after(self, opening: str) -> "CodedWarning":
        return CodedWarning(self.code, opening + self, self.grave)


class Doubt:
    """A warning before it is put into words: its code, and the facts that the words need.

    A note is `grave` where what it found is severe.
    """

    def __init__(self, code: str, /, *, grave: bool = False, **facts: Any) -> None:
        self.code, self.grave, self.facts = code, grave, facts


def grave_first(warnings: Iterable[CodedWarning]) -> list[CodedWarning]:
    return sorted(warnings, key=lambda warning: not warning.grave)


def coded(warnings: Iterable[str]) -> tuple[CodedWarning, ...]:
    """A bare string, as in a result that a user has made, becomes a note with an empty code."""
    return tuple(w if isinstance(w, CodedWarning) else CodedWarning("", w) for w in warnings)


def to_json(warnings: Sequence[CodedWarning]) -> dict[str, list[str]]:
    return {"warnings": list(map(str, warnings)), "warning_codes": [w.code for w in warnings]}


def from_json(record: dict[str, Any]) -> list[CodedWarning]:
    return list(map(CodedWarning, record["warning_codes"] or (), record["warnings"] or ()))
