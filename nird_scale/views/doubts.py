"""The words for each reason to doubt a result: what was found, and what to do."""

from collections.abc import Callable, Iterable

from ..errors import quoted
from ..warning import CodedWarning, Doubt
from .losses import lacking

_OF_THE_DATA: dict[str, Callable[..., str]] = {
    "mostly_missing": lambda lack: (
        f"Most of the data is missing: {lacking(lack)}. The result speaks only for the rest, "
        "and may have missed a large effect. Check the job that wrote the node table."
    ),
    "mostly_isolated": lambda isolated, tested: (
        f"Most nodes have no neighbours: {isolated:,} were left out for that, and "
        f"{tested:,} were tested. If you did not expect this, check the edge list."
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
        f"That would make chance results about {inflation:.1f} times as large, and the p-value about "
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
        f"Some neighbours lack {quoted(column)}, and a mean over the others shrinks the slope to about "
        f"{reliability:.0%} of its size. The slope and its interval were corrected for that, as if the "
        "values were missing at random. If those neighbours do not count, remove their edges."
    ),
    "unreliable_mean": lambda column: (
        f"So many neighbours lack {quoted(column)} that the mean over the others is mostly noise. The "
        "slope is shrunk to under a fifth of its size, and could be corrected only in part. Fill in "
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

_OF_EXPERIMENTS: dict[str, Callable[..., str]] = {
    "clustered_treatment": lambda moran: (
        f"Neighbours share their treatment more than chance allows (autocorrelation "
        f"{moran:.2f}), so it does not look randomised node by node, and the "
        "estimates cannot be trusted. If it was assigned by group, name the groups in "
        "clusters. If its rate differs between groups, name them in strata."
    ),
    "unbalanced_degree": lambda treated_have_more: (
        f"Treated nodes have {'more' if treated_have_more else 'fewer'} neighbours than controls, "
        "beyond what chance allows, so the treatment does not look randomised as declared. If its "
        "rate depends on degree, name the bands of degree in strata."
    ),
    "uneven_attrition": lambda column, among_treated: (
        f"{quoted(column)} is missing more often among "
        f"{'treated nodes' if among_treated else 'controls'} than chance allows. If the treatment "
        "decides whose outcome is recorded, every effect may be biased. Find out why, or fill in "
        "the value that a missing one stands for."
    ),
    "reversed_arms": lambda column, control, treated: (
        f"{quoted(treated)} was taken as the treatment because it sorts after {quoted(control)}, but "
        "it sounds like the control. If it is, every effect has the wrong sign. Derive a column "
        f"such as treated = ({column} = '{control}'), and use that as the treatment."
    ),
    "few_redraws": lambda count: (
        f"The focal test compared only {count} assignments, too few to ever show a spillover at "
        "level 0.05. Raise permutations, or leave more nodes outside focal."
    ),
    "few_units": lambda clusters: (
        "A few clusters carry most of the variance, so the intervals are rough."
        if clusters
        else "A few hubs or extreme outcomes carry most of the variance, so the intervals are "
        "rough. Capping the outcome at a high quantile may help."
    ),
    "few_exposed": lambda exposed, tested: (
        f"Only {exposed:,} of the {tested:,} tested nodes have a neighbour that was "
        "randomised apart from them. The split into direct and indirect rests on those nodes, "
        "so rely on total."
    ),
    "neighbors_outside": lambda share: (
        f"On average {share:.0%} of a tested node's neighbours are outside the experiment. "
        "indirect and total are for treating those inside it, so a wider launch may do more."
    ),
    "segment_left_out": lambda name, error: (
        f"The segment {quoted(name)} was left out of segments. {error}"
    ),
    "outside_segments": lambda count: (
        f"{count:,} tested nodes are in the overall estimates, but in no segment."
    ),
}

WORDS = _OF_THE_DATA | _OF_TESTS | _OF_EXPERIMENTS


def worded(doubts: Iterable[Doubt]) -> tuple[CodedWarning, ...]:
    return tuple(CodedWarning(each.code, WORDS[each.code](**each.facts)) for each in doubts)
