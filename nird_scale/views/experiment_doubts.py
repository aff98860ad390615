"""The words for each reason to doubt an experiment's result."""

from collections.abc import Callable

from ..errors import listed, quoted
from ..phrases import percent, plural
from .sentences import in_words

_STEPS = {2: "two", 3: "three", 4: "four", 5: "five"}


def _among(own: bool, more: bool) -> str:
    if own:
        return "treated nodes" if more else "controls"
    return f"nodes with {'many' if more else 'few'} treated neighbours"


def _arm(own: bool) -> str:
    return "between the arms" if own else "with the neighbours' treatment"


def _swap(control: str, treated: str) -> str:
    return f"set control={quoted(treated)} and treated={quoted(control)} (--control, --treated)"


_OF_THE_ASSIGNMENT: dict[str, Callable[..., str]] = {
    "clustered_treatment": lambda moran: (
        f"Neighbours share their treatment more than chance allows (autocorrelation "
        f"{moran:.2f}), so it does not look randomised node by node, and the "
        "estimates cannot be trusted. If it was assigned by group, name the groups in "
        "clusters. If its rate differs between groups, name them in strata."
    ),
    "unbalanced_degree": lambda name, own, more: (
        f"Treated nodes have {'more' if more else 'fewer'} neighbours than controls, beyond what "
        "chance allows, so the treatment does not look randomised as declared. If it can make or "
        "break ties, use the edges from before the experiment. If its rate depends on degree, name "
        "the bands of degree in strata."
    ),
    "unbalanced_given": lambda name, own, more: (
        f"The covariate {quoted(name)} differs {_arm(own)} more than chance allows. If the treatment "
        "moved it, adjusting for it takes the effect away, so leave it out of given or use its value "
        "from before the experiment. If the rate of treatment depended on it, name it in strata."
    ),
    "unbalanced_segments": lambda name, own, more: (
        f"The segments of {quoted(name)} differ in their share of treated "
        f"{'nodes' if own else 'neighbours'} more than chance allows. If the rate was meant to differ, "
        f"as in a ramp-up, name {quoted(name)} in strata too. If the treatment can move a node to "
        "another segment, use the value from before the experiment."
    ),
    "uneven_attrition": lambda name, own, more: (
        f"{quoted(name)} is missing more often among {_among(own, more)} than chance allows. If the "
        "treatment decides whose outcome is recorded, every effect may be biased. Find out why, or "
        f"fill in the value that a missing one stands for, as in coalesce({name}, 0)."
    ),
    "uneven_selection": lambda name, own, more: (
        f"where={quoted(name)} leaves out more {_among(own, more)} than chance allows, so the tested "
        "nodes depend on the treatment, and every effect may be biased. Choose them by what was known "
        "before the experiment. To compare two of several arms, name them in control and treated."
    ),
    "uneven_gaps": lambda name, split: (
        f"The nodes that lack {quoted(name)} were left out, and {split[1]:,} of those {sum(split):,} are "
        "treated, which chance does not explain. If the treatment or the outcome decided whose value was "
        "lost, every effect may be biased. Fill it in from the assignment. If those nodes were never in "
        "the draw, leave them out with where."
    ),
    "uneven_enrolment": lambda name, own, more: (
        f"{quoted(name)} is missing more often among {_among(own, more)} than chance allows, so the "
        "treatment seems to decide who enters the experiment. Every effect may then be biased. Give "
        "each node the arm that it was assigned, whether or not it came to see it."
    ),
    "uneven_split": lambda split, clusters, rate, pvalue, among=False: (
        f"{split[1]:,} of {plural(sum(split), 'cluster' if clusters else 'node')} were treated "
        f"({percent(split[1] / sum(split))}){' in the clusters whose' if among else ', but the'} "
        f"planned rate is {percent(rate)} "
        f"(p = {pvalue:.2g}). That is a sample ratio mismatch (SRM). Some may have been lost from one "
        "arm, which would bias every effect. "
        "Check the assignment and its logging."
    ),
    "reversed_arms": lambda control, treated: (
        f"{quoted(treated)} was taken as the treatment because it sorts after {quoted(control)}, but "
        "it sounds like the control. If it is, every effect has the wrong sign. To swap them, "
        f"{_swap(control, treated)}."
    ),
    "assumed_arms": lambda control, treated: (
        f"{quoted(treated)} was taken as the treatment and {quoted(control)} as the control, because "
        f"they sort that way. To swap them, {_swap(control, treated)}."
    ),
}

_OF_THE_EFFECTS: dict[str, Callable[..., str]] = {
    "bent_response": lambda total: (
        "The outcome is not a straight line in the treated share of neighbours, as when one treated "
        "neighbour is enough. direct, indirect and total assume one, so do not act on them. "
        + (
            f"Use the curve's effects: curve.total is {in_words(total)}."
            if total
            else "To measure a launch, assign whole clusters of neighbours."
        )
    ),
    "distant_spillover": lambda hops, can_follow: (
        f"The treatment of nodes {_STEPS[hops]} steps away also moves the outcome, as when an effect is "
        "passed on. The effects do not count that, so they are not those of a launch. "
        + (
            f"Set hops={hops} (--hops {hops}) to follow it, or assign large clusters of neighbours."
            if can_follow
            else "hops can follow no more than three steps, so assign large clusters of neighbours."
        )
    ),
    "far_extrapolation": lambda low, high: (
        f"A typical node had {low:.0%} to {high:.0%} of its neighbours treated, so the effects "
        "extrapolate far to reach none and all. Beyond the shares that occur the curve goes on "
        "straight, and a few nodes with few neighbours stand in for the rest. To see more of the "
        "curve, assign clusters of neighbours."
    ),
    "no_curve": lambda: (
        "There are too few nodes, clusters or hubs to fit a curve, so curve is None, and all effects "
        "assume a straight line."
    ),
    "slopes_by_arm": lambda: (
        "Treated nodes and controls respond differently to their neighbours' treatment, so each arm "
        "got a slope of its own. The effects allow for that, and their intervals may be wider."
    ),
    "unsteady_ratio": lambda: (
        "With nobody or with everyone treated, the sum of per is not clearly above zero, so the ratio "
        "could be anything. Analyse the outcome and per separately."
    ),
    "few_clusters": lambda count: (
        f"One arm has only {plural(count, 'cluster')}, too few to show how much clusters differ, so "
        "the intervals and the p-value cannot be trusted. Assign more clusters."
    ),
    "filled_given": lambda count, columns: (
        f"{plural(count, 'tested node')} without a value in {listed(columns, 3)} stayed in the "
        "analysis. The gap was taken as a covariate of its own."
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
        "The effects are for treating those inside it, and are not those of a launch to all. If the "
        "others were untreated, set unenrolled='control' (--unenrolled control) to get those."
    ),
    "design_left_out": lambda name, error: f"The design {quoted(name)} cannot be analysed. {error}",
    "segment_left_out": lambda names, error: (
        f"The segment{'s' * (len(names) > 1)} {listed(names, 8)} {'were' if len(names) > 1 else 'was'} "
        f"left out of segments. {error}"
    ),
    "outside_segments": lambda count: (
        f"{count:,} tested nodes are in the overall estimates, but in no segment."
    ),
}

WORDS = _OF_THE_ASSIGNMENT | _OF_THE_EFFECTS
