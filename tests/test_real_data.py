"""The public data sets, read as they stand. These skip without NIRD_SCALE_DATA."""

import nird_scale as ns

# The rows of the paper's NIRD_all column that are not significant at 0.05, besides sport.
NOT_SIGNIFICANT = {
    ("1-2", "alcohol_binary"),
    ("1-23", "alcohol_binary"),
    ("2-3", "alcohol_binary"),
    ("2-3", "alcohol_categorical"),
}


def test_fifty_women_agree_with_the_paper(real_data):
    agreed = {}
    for period in ("1-2", "1-23", "2-3"):
        graph = ns.read_graph(
            *(real_data / f"s50/{name}_{period}.csv" for name in ("edges", "nodes"))
        )
        for habit in (name.removesuffix("_before") for name in graph.columns if "_before" in name):
            result = ns.independence_test(graph, f"neighbors({habit}_before)", f"{habit}_after")
            published = "sport" not in habit and (period, habit) not in NOT_SIGNIFICANT
            agreed[period, habit] = (result.pvalue <= 0.05) == published
    assert len(agreed) == 24 and sum(agreed.values()) >= 22
    assert agreed["1-2", "smoke_binary"] and agreed["1-2", "sport_binary"]
