"""The examples at the foot of each command's help."""

EXAMPLES = {
    "": """\
  nird-scale simulate --out demo --spillover 0.5
  nird-scale spillover --edges demo/edges.parquet --nodes demo/nodes.parquet \\
      --treatment treated --outcome spend
  nird-scale screen --edges demo/edges.parquet --nodes demo/nodes.parquet

exit codes: 0 it ran, 1 an expectation failed, 2 bad input, 3 the run broke""",
    "test": """\
  nird-scale test --edges edges.parquet --nodes nodes.parquet -x 'neighbors(treated)' -y spend
  nird-scale test --graph friends -x 'neighbors(treated)' -y spend --given treated --json
  nird-scale test --graph friends -x 'neighbors(smoked)' -y smokes --where 'smoked = 0'

variables:
  age                            the node's own value
  neighbors(age, city)           the kernel mean of its neighbours' values
  neighbors(age, direction=in)   on a directed graph: out (default), in or both
  neighbors(age, via=colleague)  one relation of several
  neighbors(age, hops=2)         the ends of two-step walks; also via=bought/~bought
  neighbors(age, nested=true)    also sees how mixed the neighbourhood is
  degree()                       its number of neighbours""",
    "spillover": """\
  nird-scale spillover --graph friends --treatment treated --outcome spend --given spend_before
  nird-scale spillover --graph friends --treatment arm --outcome spend --strata country --by plan
  nird-scale spillover --graph friends --treatment treated --outcome bought --clusters village \\
      --derive 'bought=spend > 0' --report trial.html""",
    "design": """\
  nird-scale design --graph friends --outcome spend_last_month --report plan.html
  nird-scale design --graph friends --outcome spend_last_month --clusters 100 300 city \\
      --rate 0.2 --where "country = 'DE'" --out assignment.parquet""",
    "influence": """\
  nird-scale influence --graph friends -y churned_on --period 1mo --report churn.html
  nird-scale influence --graph counties --series years.parquet --time year -y unemployment
  nird-scale influence --graph friends --series orders.csv --time ordered_at --period 1w \\
      --aggregate sum -y amount --given city""",
    "screen": """\
  nird-scale screen --edges edges.parquet --nodes nodes.parquet --report screen.html
  nird-scale screen --graph friends -y spend --given-own --given 'degree()'
  nird-scale screen --graph friends -x 'neighbors(age)' -x 'neighbors(city)' -y spend -y visits

Without -x, it tries the neighbours' values of every column. Without -y, it tries every column.""",
    "prepare": """\
  nird-scale prepare --edges 'edges/*.parquet' --nodes nodes.parquet --out friends --memory 1GB
  nird-scale prepare --edges cites.txt --nodes topics.txt --directed --categorical 2 --out cora""",
    "run": """\
  nird-scale run checks.toml --out results --set day=2026-12-20

checks.toml:
  [graph]
  edges = "edges.parquet"
  nodes = "users/${day}.parquet"

  [[spillover]]
  name = "no spillover"
  treatment = "treated"
  outcome = "spend"
  expect = "independent"
  margin = 0.1         # the largest spillover that does not matter, in units of spend
  min_nodes = 10000
  max_missing = 0.05""",
    "info": "  nird-scale info friends",
    "simulate": """\
  nird-scale simulate --out demo --spillover 0.5
  nird-scale simulate --out big --model heavy-tailed --nodes 10000000 --edges 100000000""",
}
