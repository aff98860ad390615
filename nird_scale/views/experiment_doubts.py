"""The words for each reason to doubt an experiment's result."""

from collections.abc import Callable

from ..errors import listed, quoted
from ..phrases import percent, plural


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
    "uneven_enrolment": lambda name, own, more: (
        f"{quoted(name)} is missing more often among {_among(own, more)} than chance allows, so the "
        "treatment seems to decide who enters the experiment. Every effect may then be biased. Give "
        "each node the arm that it was assigned, whether or not it came to see it."
    ),
    "uneven_split": lambda split, clusters, rate, pvalue: (
        f"{split[1]:,} of {plural(sum(split), 'cluster' if clusters else 'node')} were treated "
        f"({percent(split[1] / sum(split))}), but the planned rate is {percent(rate)} "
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
    "bent_response": lambda: (
        "The outcome is not a straight line in the treated share of neighbours, as when one treated "
        "neighbour is enough. indirect and total extend that line to shares of 0 and 1, so they are "
        "not the effect of a launch. To measure that, assign whole clusters of neighbours."
    ),
    "distant_spillover": lambda: (
        "The treatment of nodes two steps away also moves the outcome, as when an effect is passed on. "
        "indirect and total count one step only, so they are not the effect of a launch. To measure "
        "that, assign large clusters of neighbours."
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
        "indirect and total are for treating those inside it, so a wider launch may do more."
    ),
    "segment_left_out": lambda name, error: (
        f"The segment {quoted(name)} was left out of segments. {error}"
    ),
    "outside_segments": lambda count: (
        f"{count:,} tested nodes are in the overall estimates, but in no segment."
    ),
}

WORDS = _OF_THE_ASSIGNMENT | _OF_THE_EFFECTS
