"""The public data sets, read as they stand. These skip without NIRD_SCALE_DATA."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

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


# folder, edges, nodes, reading flags, test flags, and the published nodes, edges and pairs
DATA_SETS = [
    (
        "s50/original",
        "s50-network1.dat",
        "s50-smoke.dat",
        "--directed",
        "neighbors(column_1) column_2",
        (50, 113, 74),
    ),
    (
        "facebook",
        "facebook_combined.txt",
        None,
        "",
        "neighbors(degree()) degree()",
        (4039, 88234, 88234),
    ),
    (
        "twitch",
        "ENGB_edges.csv",
        "ENGB_target.csv",
        "--id new_id",
        "neighbors(mature) mature",
        (7126, 35324, 35324),
    ),
    (
        "wikipedia_chameleon",
        "chameleon_edges.csv",
        "chameleon_target.csv",
        "",
        "neighbors(target) target",
        (2277, 31371, 31371),
    ),
    (
        "cora",
        "cora_edgelist.txt",
        "cora_labels.txt",
        "--directed --categorical 2",
        "neighbors(column_2) column_2",
        (2708, 5429, 5278),
    ),
    (
        "email_eu_core",
        "email-Eu-core.txt",
        "email-Eu-core-department-labels.txt",
        "--directed --categorical label",
        "neighbors(label) label",
        (1005, 25571 - 642, 16064),
    ),
    (
        "cai_insurance",
        "edges.csv",
        "cai.main.tsv",
        "--directed --weight weight",
        "neighbors(intensive) takeup_survey",
        (4777, 16571 - 54, 14313),
    ),
    (
        "openflights",
        "routes.dat",
        None,
        "--directed --source 3 --target 5",
        "neighbors(degree()) degree()",
        (3425, 37595 - 1, None),
    ),
    (
        "openflights",
        "routes.dat",
        "airports.dat",
        "--directed --source 4 --target 6 --relation 1",
        "neighbors(column_9) column_9",
        (7698, None, None),
    ),
    (
        "marvel",
        "marvel-bimodal-edges.csv",
        None,
        "",
        "neighbors(degree()) degree()",
        (6439 + 12651, 96104, 96104),
    ),
    (
        "marvel",
        "marvel-bimodal-edges.csv",
        "marvel-bimodal-nodes.csv",
        "",
        "degree() type",
        (6439 + 12651, 96104 - 1577, None),
    ),
]


@pytest.mark.parametrize(
    ("folder", "edges", "nodes", "reading", "test", "counts"),
    DATA_SETS,
    ids=[d[0] for d in DATA_SETS],
)
def test_each_data_set_with_flags_only(
    cli, real_data, tmp_path, folder, edges, nodes, reading, test, counts
):
    files = ["--edges", real_data / folder / edges, *reading.split()]
    files += ["--nodes", real_data / folder / nodes] if nodes else []
    facts = json.loads(cli("prepare", *files, "--out", tmp_path, "--json")[1])
    for name, count in zip(("nodes", "edges", "pairs"), counts):
        assert count in (None, facts[name])
    x, y = test.split()
    code, out, _ = cli("test", *files, "-x", x, "-y", y, "--json")
    homophilous = x == f"neighbors({y})" and folder != "wikipedia_chameleon" and y != "degree()"
    assert code == 0 and 0 < json.loads(out)["pvalue"] <= (0.01 if homophilous else 1)


def present(values):
    return [value for value in values if value is not None and value == value and value != ""]


def expected_refusal(values, kind):
    """Why a column with these values cannot be tested, if it cannot."""
    count, levels = len(present(values)), len(set(present(values)))
    if not count:
        return "all are missing"
    if kind == "label" and count >= 20 and levels > 0.9 * count:
        return "a level for almost every node"
    if count < 6:
        return f"Only {count} nodes can be tested"
    return "is constant" if levels == 1 else None


@pytest.mark.slow
def test_each_parquet_sample_is_read_or_refused_with_its_name(real_data):
    files = sorted((real_data / "parquet").glob("*.parquet"))
    assert len(files) == 25
    compared = 0
    for file in files:
        table = pq.read_table(file)
        rows = table.num_rows
        if rows > 1:  # every column, under ids of our own
            numbered = table.append_column("row", pa.array(range(rows)))
            graph = ns.read_graph(
                {"source": range(rows - 1), "target": range(1, rows)}, numbered, id="row"
            )
            assert {*graph.columns, *graph.info()["unusable"]} == set(numbered.column_names)
            for column in [name for name in graph.columns if name != "row"][:15]:
                values = table[column].to_pylist()
                if refusal := expected_refusal(values, graph.info()["columns"][column]["kind"]):
                    with pytest.raises(ns.InputError, match=refusal):
                        ns.independence_test(graph, column, "neighbors(row)")
                else:
                    result = ns.independence_test(graph, column, "neighbors(row)", permutations=9)
                    assert result.n == len(present(values)) and result.statistic > 0
                    compared += 1
        for inputs, options in (
            ((file,), {"source": 1, "target": 2}),
            (({"source": [0], "target": [1]}, file), {}),
        ):
            try:
                assert ns.read_graph(*inputs, **options).n_edges
            except ns.InputError as error:
                assert file.name in str(error)
    assert compared > 50
