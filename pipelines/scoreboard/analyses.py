"""The scoreboard's analyses. Each cell draws data with no effect and, in y1, the same with one.

The effect is weaker than in the long studies, so that a change in power shows.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

import nird_scale as ns

from ..calibration import conditional, designs, marginal, real, relations, vectors, whitening
from ..calibration.scoring import Draw, attached
from ..experiments import a_a, linear
from ..networks import attributes, is_available, network
from ..study import Cell
from ..worlds import REAL, Columns, World, real_file, standard, world

TRIALS = 40
_SIZE = 5  # standard errors among independent nodes
_AROUND = "neighbors(x)"

Model = Callable[[World, np.random.Generator], Columns]
Figures = dict[str, float]


def _figures(
    name: str, result: object, estimate: ns.Estimate | None = None, truth: float | None = None
) -> Figures:
    found = {"pvalue": result.pvalue, "grave": any(each.grave for each in result.warnings)}
    if estimate and truth is not None:
        found["covers"] = bool(estimate.low <= truth <= estimate.high)
        found["width"] = float(estimate.high - estimate.low)
    return {f"{name} {figure}": value for figure, value in found.items()}


def _tested(model: Callable[[np.random.Generator], Draw], rng: np.random.Generator) -> Figures:
    """Every other trial or so also tests y1, if there is one."""
    draw, found = model(rng), {}
    graph, seed = attached(draw.graph, draw.columns), int(rng.integers(2**32))
    for y in ["y", *["y1"] * ("y1" in draw.columns and rng.random() < 0.5)]:
        result = ns.independence_test(graph, draw.x.format(y=y), y, draw.given, rng=seed)
        found |= _figures(y, result, result.slope, draw.slopes.get(y))
    return found


def _with_effect(
    w: World, columns: Columns, x: str, given: Sequence[str], rng: np.random.Generator
) -> Draw:
    values, y, slopes = columns["x"], columns["y"], {"y": 0.0}
    if values.dtype.kind == "U" or y.dtype.kind not in "if":
        y1 = real.with_effect(w, values, y, rng, _SIZE)
    else:
        exposure = w.mean @ values if x.startswith("neighbors") else 1.0 * values
        slopes["y1"] = _SIZE / np.sqrt(w.n) * np.nanstd(y) / exposure.std()
        y1 = y + slopes["y1"] * exposure
    return Draw(w.graph, columns | {"y1": y1}, x, given, slopes)


def _simulated(
    graph: str, nodes: int, model: Model, x: str, given: Sequence[str], rng: np.random.Generator
) -> Draw:
    w = world(graph, nodes)
    return _with_effect(w, model(w, rng), x, given, rng)


def _column(name: str, column: str) -> np.ndarray:
    found = attributes(name)
    return found[column] if column in found else np.log1p(found[column.removeprefix("log ")])


def _real(
    name: str, column: str, role: str, placebo: str, given: Sequence[str], rng: np.random.Generator
) -> Draw:
    w = network(name)
    columns = dict.fromkeys("xy", real.PLACEBOS[placebo](w, rng)) | {role: _column(name, column)}
    columns |= {each: attributes(name)[each] for each in given if each in attributes(name)}
    return _with_effect(w, columns, _AROUND, given, rng)


def revenue(w: World, rng: np.random.Generator) -> Columns:
    """Few buy, and a, b and c are noise."""
    y = (rng.random(w.n) < 0.05) * rng.exponential(50, w.n)
    return {"x": rng.integers(2, size=w.n), "y": y} | dict(zip("abc", rng.normal(size=(3, w.n))))


def field_and_noise(w: World, rng: np.random.Generator) -> Columns:
    return {name: w.stationary(0.97, rng) + rng.normal(size=w.n) for name in "xy"}


def smooth_x(w: World, rng: np.random.Generator) -> Columns:
    return {"x": w.stationary(0.9, rng), "y": rng.normal(size=w.n)}


def long_tailed_and_smooth(w: World, rng: np.random.Generator) -> Columns:
    return {"x": np.exp(2 * w.stationary(0.9, rng)), "y": w.stationary(0.9, rng)}


def step_by_label(w: World, rng: np.random.Generator) -> Columns:
    """Both sides jump with a, upwards or downwards as the label b says."""
    a, b = rng.normal(size=w.n), rng.random(w.n) < 0.5
    x, y = 3 * (a > 0.3) * (2 * b - 1) + rng.normal(size=(2, w.n))
    return {"x": x, "y": y, "a": a, "b": b}


def pareto(w: World, rng: np.random.Generator) -> Columns:
    power = rng.exponential(2, w.n)
    return dict(zip("xy", power + 0.5 * rng.normal(size=(2, w.n)))) | {"z": np.exp(power)}


def related_mean(w: World, rng: np.random.Generator) -> Columns:
    """y follows the neighbours' z, which goes with an x that is independent between nodes."""
    x, noise = rng.normal(size=(2, w.n))
    return {"x": x, "z": x + noise, "y": w.mean @ (x + noise) + w.stationary(0.9, rng)}


def _through_own_x(rng: np.random.Generator) -> Draw:
    """y1 follows a node's own x, which its neighbours share."""
    w = world("block", 1500)
    x, y = w.stationary(0.9, rng), rng.normal(size=w.n)
    return Draw(w.graph, {"x": x, "y": y, "y1": y + 0.7 * x})


def _degree_as_y(rng: np.random.Generator) -> Figures:
    """In y1, x is higher among the neighbours of nodes of high degree."""
    w = world("geometric", 1500)
    x, around = w.stationary(0.7, rng), standard(w.mean @ w.degree)
    graph, found = attached(w.graph, {"y": x, "y1": x + 0.3 * around}), {}
    for name in ("y", "y1"):
        found |= _figures(name, ns.independence_test(graph, f"neighbors({name})", "degree()"))
    return found


def _own_neighbours(name: str, nodes: int, labels: bool, rng: np.random.Generator) -> Draw:
    """Independent values, and the same after a few nodes have copied a neighbour."""
    w = world(name, nodes) if nodes else network(name)
    y = rng.integers(6, size=w.n).astype(str) if labels else rng.normal(size=w.n)
    copies = rng.random(w.n) < (_SIZE + 3) / np.sqrt(w.n)
    y1 = np.where(copies, marginal.copied(w, rng, y.copy(), 2), y)
    return Draw(w.graph, {"y": y, "y1": y1}, "neighbors({y})")


def _vectors(name: str, kind: str, column: str | None, rng: np.random.Generator) -> Draw:
    w = network(name) if column else world(name, 2000)
    own = vectors.VECTORS[kind](w, 32, rng)
    y = standard(_column(name, column) if column else w.autocorrelated(0.8, rng))
    y1 = y + 2 * _SIZE / np.sqrt(w.n) * standard(w.mean @ own @ rng.normal(size=32))
    return Draw(w.graph, {"x": own, "y": y, "y1": y1}, _AROUND, ["x"], {})


def _relation(name: str, rng: np.random.Generator) -> Figures:
    found = relations.trial(name, 1500, True, rng, power=rng.random() < 0.5)
    names = {"default": "y pvalue", "default power": "y1 pvalue"}
    names |= {"default warns gravely": "y grave", "default power warns gravely": "y1 grave"}
    return {new: found[old] for old, new in names.items() if old in found}


def _experiment(name: str, column: str, design: str, rng: np.random.Generator) -> Figures:
    w, y, found = network(name), standard(_column(name, column)), {}
    if design in a_a.RATES:
        columns, options = {"z": 1 * (rng.random(w.n) < a_a.RATES[design])}, {}
    else:
        columns, options = linear.assign(w, design, rng)
    share = w.mean @ columns["z"]
    slope = _SIZE / np.sqrt(w.n) / share.std()
    columns |= {"y": y + columns["z"], "y1": y + columns["z"] + slope * share}
    graph = attached(w.graph, columns)
    for outcome, total in [("y", 1), ("y1", 1 + slope)][: 1 + (rng.random() < 0.5)]:
        result = ns.spillover(graph, "z", outcome, **options)
        found |= _figures(outcome, result, result.total, total)
    return found


# The network, its column, the side that this takes, the placebo on the other side, and `given`.
_REAL = [
    *(
        (name, column, "y", placebo, ())
        for name, column in [
            ("twitch", "log views"),
            ("twitch ES", "log views"),
            ("wikipedia", "log traffic"),
            ("crocodile", "log traffic"),
            ("counties", "hr90"),
            ("county panel", "unemployment_2018"),
            ("airports", "latitude"),
            ("cora", "topic"),
            ("kfamily", "toa"),
            ("ghana", "growth"),
        ]
        for placebo in ("independent", "autocorrelated")
    ),
    ("twitch", "views", "y", "autocorrelated", ()),
    ("twitch ES", "partner", "y", "autocorrelated", ()),
    ("twitch ES", "days", "y", "long-tailed", ()),
    ("twitch ES", "log views", "y", "label", ()),
    ("twitch ES", "log views", "y", "autocorrelated", ("x",)),
    ("twitch ES", "log views", "y", "autocorrelated", ("degree()",)),
    ("twitch ES", "views", "x", "independent", ()),
    ("twitch ES", "log views", "x", "autocorrelated", ()),
    ("wikipedia", "traffic", "y", "long-tailed", ()),
    ("wikipedia", "log traffic", "y", "autocorrelated", ("x",)),
    ("wikipedia", "log traffic", "x", "autocorrelated", ()),
    ("counties", "po90", "y", "independent", ()),
    ("counties", "po90", "x", "autocorrelated", ()),
    ("counties", "rd90", "x", "autocorrelated", ()),
    ("county panel", "unemployment_2018", "y", "autocorrelated", ("unemployment_2017",)),
    ("email", "department", "y", "label", ()),
    ("farmers", "takeup_survey", "y", "autocorrelated", ("village",)),
    ("airports", "altitude", "y", "label", ()),
    ("s50", "alcohol", "y", "independent", ()),
]
_LARGE = [  # these get fewer trials
    ("pages", "page_type", "y", "autocorrelated", ()),
    ("marvel", "type", "y", "autocorrelated", ()),
    ("france", "emploidur", "y", "independent", ()),
    ("ciao", "mean_rating", "y", "independent", ()),
]
_MARGINAL = {
    ("barabasi-albert", 1500): ["independent", "y follows own x", "rare events"],
    ("geometric", 1500): [
        "y autocorrelated (0.9)",
        "both autocorrelated (0.4)",
        "both autocorrelated (0.9)",
        "two diffusions",
        "20 labels with homophily",
    ],
    ("block", 1500): ["community effects", "local group effects", "rare events"],
    ("facebook", 0): ["independent", "y's rate follows degree", "both autocorrelated (0.9)"],
    ("geometric", 300): ["independent", "both autocorrelated (0.9)"],
    ("stars", 1200): ["independent", "both autocorrelated (0.4)"],
}
_COMMUNITIES = [
    ("facebook", whitening.groups),
    ("facebook", whitening.own_effect),
    ("facebook", smooth_x),
    ("ten blocks", smooth_x),
    ("caves", long_tailed_and_smooth),
    ("caves", whitening.smooth),
    ("caves", whitening.rough),
    ("ten blocks", whitening.groups),
    ("ten blocks", whitening.white_x),
    ("plane", field_and_noise),
    ("preferential", marginal.uneven_own_effect),
]
_CONDITIONAL = {
    100: ["a step in z", "a staircase in z", "z over six orders of magnitude", "3 mixed variables"],
    2000: [
        "a step in z",
        "a staircase in z",
        "z over six orders of magnitude",
        "square of the neighbours' mean z",
        "confounding by degree",
        "lagged outcome with homophily",
        "2 mixed variables",
        "5 mixed variables",
    ],
}
_DESIGNS = [
    ("a regional label", "60 regions"),
    ("y on the neighbours' y, given the class", "uneven"),
    ("y follows its own x, given the class", "equal"),
    ("and the class drives both", "small"),
    ("trends of size 0.3", "lattice"),
    ("missing neighbours", "erdos-renyi"),
    ("missing neighbours, autocorrelated x", "geometric"),
]
_VECTORS = [
    ("block", "topics", None),
    ("twitch ES", "topics", "days"),
    ("wikipedia", "topics", "log traffic"),
    ("wikipedia", "directions", "traffic"),
    ("airports", "directions", "altitude"),
]
_EXPERIMENTS = [
    ("twitch ES", "log views", "node"),
    ("wikipedia", "log traffic", "10% treated"),
    ("counties", "hr90", "strata"),
    ("counties", "rd90", "cluster"),
    ("twitch ES", "days", "cluster"),
]


def _alternative(model: Model, x: str, given: Sequence[str], rng: np.random.Generator) -> Draw:
    w = world("barabasi-albert", 2000)
    columns = model(w, rng)
    return Draw(w.graph, columns | {"y1": columns["y"], "y": rng.normal(size=w.n)}, x, given, {})


def _tests() -> Iterator[tuple[str, str, Callable[[np.random.Generator], Draw]]]:
    for name, column, role, placebo, given in _REAL + _LARGE:
        if is_available(name):
            text = f"{name}: {column} as {role}, {placebo}" + "".join(f", given {g}" for g in given)
            yield "real", text, partial(_real, name, column, role, placebo, given)
    models = [(*g, name, marginal.NULLS[name]) for g, names in _MARGINAL.items() for name in names]
    for graph, nodes, name, model in models + [(g, 0, m.__name__, m) for g, m in _COMMUNITIES]:
        if graph not in REAL or real_file(graph):
            text = f"{graph} {nodes or ''}".strip() + f": {name}"
            yield "marginal", text, partial(_simulated, graph, nodes, model, _AROUND, ())
    for nodes, names in _CONDITIONAL.items():
        for name in names:
            model = partial(_simulated, "barabasi-albert", nodes, *conditional.NULLS[name])
            yield "conditional", f"{nodes} nodes: {name}", model
    for name, setting in conditional.AUTOCORRELATED.items():
        yield "conditional", f"geometric: {name}", partial(_simulated, "geometric", 1500, *setting)
    for given in ((), ("a", "b", "c")):
        model = partial(_simulated, "erdos-renyi", 1200, revenue, _AROUND, given)
        yield "conditional", "revenue" + ", given noise" * bool(given), model
    for name, *setting in [
        (
            "2000 nodes: a step whose sign follows a label",
            "barabasi-albert",
            2000,
            step_by_label,
            "x",
            ["a", "b"],
        ),
        ("2000 nodes: the logarithm of a Pareto z", "barabasi-albert", 2000, pareto, "x", ["z"]),
        (
            "geometric: given a related mean",
            "geometric",
            1500,
            related_mean,
            _AROUND,
            ["neighbors(z)"],
        ),
    ]:
        yield "conditional", name, partial(_simulated, *setting)
    flips = partial(_alternative, *conditional.ALTERNATIVES["sign flips with z"])
    yield "conditional", "sign flips with z", flips
    yield "designs", "block: through a homophilous own x", _through_own_x
    for key, model in designs.models().items():
        if key in _DESIGNS:
            yield "designs", f"{key[1]}: {key[0]}", model
    for name, nodes, labels in [("s50", 0, True), ("email", 0, False), ("block", 300, True)]:
        if nodes or is_available(name):
            yield (
                "designs",
                f"{name}: own neighbours",
                partial(_own_neighbours, name, nodes, labels),
            )
    for name, kind, column in _VECTORS:
        if not column or is_available(name):
            text = f"{name}: {column or 'autocorrelated noise'}" + f", {kind}" * (kind != "topics")
            yield "vectors", text, partial(_vectors, name, kind, column)


def cells(trials: int = TRIALS) -> list[Cell]:
    """Without NIRD_SCALE_DATA, those of the simulated graphs alone."""
    found = [(kind, name, partial(_tested, model)) for kind, name, model in _tests()]
    found.append(("designs", "geometric: degree as y", _degree_as_y))
    for name in ("weighted", "directed, in", "two steps", "users and items"):
        found.append(("relations", name, partial(_relation, name)))
    for each in _EXPERIMENTS:
        if is_available(each[0]):
            found.append(("experiments", "{}: {}, {}".format(*each), partial(_experiment, *each)))
    slow = ("vectors", *(each[0] for each in _LARGE))
    return [
        Cell({"kind": kind, "cell": name}, trial, -(-trials // (2 if is_slow else 1)), batch=10)
        for kind, name, trial in found
        for is_slow in [kind in slow or name.startswith(slow)]
    ]
