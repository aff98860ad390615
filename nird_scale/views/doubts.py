"""The words for each reason to doubt a result: what was found, and what to do."""

from collections.abc import Callable, Iterable
from typing import Any

from ..errors import listed, quoted
from ..phrases import not_yet, percent
from ..warning import CodedWarning, Doubt
from . import experiment_doubts
from .losses import lacking


def _failed_placebos(placebo: Any, rejects: bool, misses: bool, curve: bool) -> str:
    faults = [f"{percent(placebo.rejected)} had a p-value of at most 0.05"] * rejects
    faults += [f"the interval missed zero in {percent(1 - (placebo.covered or 0))}"] * misses
    if curve:
        faults.append(f"the curve's interval missed zero in {percent(1 - placebo.curve_covered)}")
    doubted = " and ".join(["the p-value"] * rejects + ["the interval"] * (misses or curve))
    return (
        f"Of {placebo.trials:,} placebos that do nothing, {' and '.join(faults)}, where 5% would be "
        f"right. So {doubted} cannot be trusted on this data. Follow any other warning, and if you "
        "chose a null, try the default."
    )


_OF_THE_DATA: dict[str, Callable[..., str]] = {
    "mostly_missing": lambda lack: (
        f"Most of the data is missing: {lacking(lack)}. The result speaks only for the rest, "
        "and may have missed a large effect. "
        + (
            f"But {not_yet(lack.dates)}."
            if lack.dates
            else "Check the job that wrote the node table."
        )
    ),
    "mostly_isolated": lambda isolated, linked, kept: (
        f"Most nodes have no neighbours: {isolated:,} "
        + (
            f"have none, and {linked:,} have some"
            if kept
            else f"were left out for that, and {linked:,} were tested"
        )
        + ". If you did not expect this, check the edge list."
    ),
    "failed_placebos": _failed_placebos,
    "weak_placebos": lambda column, wanted, reached: (
        f"The placebos for {quoted(column)} reach an autocorrelation of {reached:.2f}, where it has "
        f"{wanted:.2f}. So they are easier than the real test, and may understate its errors."
    ),
    "placebos_left_out": lambda ran, asked: (
        f"Only {ran:,} of the {asked:,} placebos could be analysed. In the others an arm had too few "
        "nodes, or a variable did not vary."
    ),
    "extreme_outcome": lambda column: (
        f"A handful of nodes with extreme or rare values of {quoted(column)} carry most of its "
        "variance, so an estimated effect mostly shows where those few fell. Check them, and cap the outcome "
        f"with least({column}, ...) or take its logarithm."
    ),
    "suspect_values": lambda column, clause: f"Check column {quoted(column)}: {clause}.",
    "looks_like_codes": lambda column: (
        f"Column {quoted(column)} has only a few distinct whole numbers, which were read as "
        "quantities. If they are codes for groups, name it in categorical."
    ),
}

_OF_TESTS: dict[str, Callable[..., str]] = {
    "autocorrelated_shuffle": lambda columns, moran, null: (
        f"Neighbours {'resemble' if moran > 0 else 'differ from'} each other in {', '.join(columns)} "
        f"(autocorrelation {moran:.2f}), but "
        f"null='{null}' assumes that they do not, so the p-value may be far too small. Use "
        "null='network'."
    ),
    "fragile_shuffle": lambda inflation, pvalue: (
        "The shuffles assume that nodes are independent, but neighbours seem to resemble each other. "
        f"That would be a design effect of about {inflation:.1f}, and make the p-value about "
        f"{pvalue:.2g}. A graph of this size cannot tell that from a dependence. Use null='network'."
    ),
    "shared_shuffle": lambda null: (
        f"x and y use the same column, so null='{null}' may reject too often. Use null='network'."
    ),
    "few_neighborhoods": lambda: (
        "The graph has only a handful of distinct neighbourhoods, as stars and cliques do, so "
        "the network null may be unable to show any dependence. If neighbours do not resemble "
        "each other, use null='permutation' with one side a node's own column."
    ),
    "small_graph": lambda nodes: (
        f"{nodes} nodes are too few for the network null to be precise: on a small graph "
        "it misses weak effects. If neighbours do not resemble each other, use null='permutation'."
    ),
    "dense_graph": lambda density: (
        f"The graph is too dense for the network null: the average node is linked to "
        f"{density:.0%} of all nodes, so few neighbourhoods are independent. Keep the "
        "strongest ties only, or treat the p-value as rough."
    ),
    "hidden_groups": lambda: (
        "Both x and y cluster in the graph, and a few groups that affect both could explain a "
        "dependence of this size without any effect of neighbours. Add the label of any "
        "communities, regions or other groups that you know of to given, or randomise x."
    ),
    "broad_trends": lambda: (
        "The p-value or the slope rests on patterns that span much of the graph, and not on what "
        "differs between nearby nodes. Two unrelated trends would give that, and the test does not "
        "allow for them. Add the coordinates, the region or the time to given."
    ),
    "numbered_groups": lambda column: (
        f"Nodes with the same {quoted(column)} still share part of x and y, so it seems to number "
        "groups, but it was accounted for as a quantity. The groups can then make the whole "
        "dependence. Name it in categorical (--categorical)."
    ),
    "noisy_baseline": lambda column, reliability: (
        f"Neighbours resemble each other in {quoted(column)}, so if it is an imprecise reading, their "
        "values tell more about a node than its own does, without any influence. That would explain "
        f"the whole slope if {1 - reliability:.0%} of its variance were error (a reliability of "
        f"{reliability:.2f}). If that is plausible, add further earlier readings to given."
    ),
    "missing_neighbors": lambda column, reliability: (
        f"Some neighbours lack {quoted(column)}, and a mean over the others attenuates the slope to about "
        f"{reliability:.0%} of its size. The slope and its interval were corrected for that, as if the "
        "values were missing at random. If those neighbours do not count, remove their edges."
    ),
    "unreliable_mean": lambda column: (
        f"So many neighbours lack {quoted(column)} that the mean over the others is mostly noise. The "
        "slope is attenuated to under a fifth of its size, and could be corrected only in part. Fill in "
        "the values, or test nodes whose neighbours have them."
    ),
    "degree_confounding": lambda variables: (
        "Degree is related to both x and y, which alone can make them dependent. To rule that "
        f"out, add {' and '.join(map(repr, variables))} to given."
    ),
    "coarse_regression": lambda: (
        "The regression on given is too coarse for this much data: nodes with nearly the same "
        "values of given still share part of x and y, so the p-value may be too small. Give "
        "fewer variables, or add a column that captures how they act together."
    ),
    "many_given": lambda nodes, variables: (
        f"{nodes} nodes are few for {variables} variables in given: the regression "
        "is too coarse to see much of how they act together, so the p-value may be too small. "
        "Give fewer variables."
    ),
    "projected_given": lambda variable: (
        f"{quoted(variable)} has so many levels that it was projected, and is only partly "
        "accounted for. Group its levels."
    ),
    "constant_given": lambda variable: (
        f"{quoted(variable)} is constant on the tested nodes, so it was left out of given."
    ),
    "extreme_x": lambda column: (
        f"A few nodes with extreme or rare values of {quoted(column)} decide the "
        "slope, so it says little about the others. Cap or transform the column, or leave "
        "faulty values empty."
    ),
    "narrow_bandwidth": lambda variable, kept: (
        f"At this bandwidth the features of {quoted(variable)} keep only about {kept:.0%} "
        "of the kernel, so the statistic is smaller than the exact one, and fine detail is "
        "missed. The p-value is still valid. Use a wider bandwidth or, on a small graph, "
        "method='exact'."
    ),
}

_OVER_TIME: dict[str, Callable[..., str]] = {
    "shared_causes": lambda is_shown, noun: (
        (
            f"The placebo fails: y also follows the neighbours' x of the same {noun}. Shared traits "
            "or shocks would do that, and could make the whole dependence. Add what neighbours share "
            f"to given. Influence that is quicker than a {noun} looks the same, so try a shorter period."
        )
        if is_shown
        else (
            "The placebo could be as large as half of the dependence, which is what shared traits or "
            "shocks would give. More nodes or more periods could tell them from influence."
        )
    ),
    "same_period_only": lambda noun: (
        f"Neighbours move together within a {noun}. That may be shared shocks, or influence that is "
        f"quicker than a {noun}, which a shorter period could show."
    ),
    "partial_period": lambda periods: (
        f"The data cover only a part of {' and of '.join(periods)}, so "
        f"{'these were' if len(periods) > 1 else 'it was'} left out. If the records are complete, "
        "say so with start and end."
    ),
    "periods_left_out": lambda periods: (
        f"These periods were left out, since too few nodes had the values of the period and of its "
        f"past: {listed(periods, 8)}."
    ),
}

WORDS = _OF_THE_DATA | _OF_TESTS | _OVER_TIME | experiment_doubts.WORDS


def worded(doubts: Iterable[Doubt]) -> tuple[CodedWarning, ...]:
    return tuple(
        CodedWarning(each.code, WORDS[each.code](**each.facts), each.grave) for each in doubts
    )
