"""Formats that are not read as tables, each refused by its name and with a way in."""

import re

from ..errors import InputError
from ..files import Location

_AS_GRAPH = "Load it with {}, and pass the graph to read_graph."
_CONVERT = "Export it as GraphML, or as a CSV file of edges."
_WHOLE = "Pass it by itself as the edges; its nodes come with it."
_SAVE = "Save it as Parquet or CSV."
_AS_FRAME = "Load it with {}, and pass the frame to read_graph."
_FROM_MAP = (
    "Load it with geopandas.read_file, and pass the frame without its geometry as the nodes. For the "
    "edges, save the neighbours from libpysal or GeoDa as a GAL file."
)
_FROM_R = "In R, save the data frame with arrow::write_parquet, or the graph with igraph::write_graph as GraphML."

# For each format: its suffixes, how its text begins below any comments, and the way in.
_TEXT = {
    "GraphML": ("graphml", r"(?s)<(?:.*?<)?graphml\b", _WHOLE),
    "GEXF": ("gexf", r"(?s)<(?:.*?<)?gexf\b", _WHOLE),
    "GML": ("gml", r'(?s)(Creator\s+"[^"]*"\s+)?(Version\s+\S+\s+)?graph\s*\[', _WHOLE),
    "Pajek": ("", r"(?i)\*(vertices\s+\d|network\b)", _WHOLE),
    "Matrix Market": ("", r"(?i)%+\s?MatrixMarket", _WHOLE),
    "GAL": ("gal", "", _WHOLE),
    "GWT": ("gwt kwt", "", _WHOLE),
    "headless Matrix Market": ("mtx", "", "Put its %%MatrixMarket line back at the top."),
    "Cytoscape SIF": (
        "sif",
        "",
        "If each line is one edge, set source=1, relation=2 and target=3. Otherwise export the edge table as CSV.",
    ),
    "NetworkX adjacency list": (
        "adjlist",
        "",
        _AS_GRAPH.format("networkx.read_adjlist or read_multiline_adjlist"),
    ),
    "Graphviz DOT": (
        "dot gv",
        r'(?i)(strict\s+)?(di)?graph(\s+("[^"\n]*"|\w+))?\s*\{',
        _AS_GRAPH.format("networkx.nx_pydot.read_dot"),
    ),
    "UCINET DL": ("dl", r"(?i)dl[\s,]+(n|nr|nm|format)\s*=", _CONVERT),
    "NetDraw VNA": ("vna", r"(?i)\*(node|tie) (data|properties)", _CONVERT),
    "GUESS GDF": ("gdf", r"(?i)(node|edge)def>", _CONVERT),
    "DIMACS": (
        "dimacs",
        r"(c( .*)?\n)*p (edge|col|sp|max|min|tw) \d+ \d+",
        _AS_GRAPH.format("igraph's Read_DIMACS and to_networkx"),
    ),
    "METIS": (
        "metis",
        "",
        "Write each pair of a line number and a neighbour as a row of a CSV file.",
    ),
    "LGL": ("lgl", "", _AS_GRAPH.format("igraph's Read_Lgl and to_networkx")),
    "LEDA": ("leda gw lgr", r"LEDA\.GRAPH", _AS_GRAPH.format("networkx.read_leda")),
    "Tulip": ("tlp", r"\(tlp\b", _CONVERT),
    "Trivial Graph Format": ("tgf", "", _CONVERT),
    "graph6 or sparse6": (
        "g6 s6",
        r">>(graph|sparse)6<<",
        _AS_GRAPH.format("networkx.read_graph6 or read_sparse6"),
    ),
    "XGMML or GXL": ("xgmml gxl", "", _CONVERT),
    "RDF": (
        "nt nq ttl",
        r"@prefix |<\w+://[^>\s]*> <",
        "Export the triples as a CSV file of edges.",
    ),
    "GeoJSON": (
        "geojson geojsonl",
        r'(?s)\{.{0,2000}?"type"\s*:\s*"Feature(Collection)?"\s*,.*"(features|geometry|properties)"',
        _FROM_MAP,
    ),
    "node-link JSON": (
        "cyjs",
        r'(?s)\{\s*("(directed|multigraph|graph)":|"(nodes|elements|links|edges)":\s*[\[{]).*"(nodes|links|edges)":',
        _AS_GRAPH.format("networkx.node_link_graph or cytoscape_graph"),
    ),
    "JSON": ("", r"\[\s*(\{|\[|$)", "Save it with one object on each line, or as CSV or Parquet."),
    "XML or HTML": ("", r"(?i)<(\?xml|!DOCTYPE|html)", _SAVE),
}
# These could be edge lists with comments, so they are believed only as far as a suffix is.
_LAYOUTS = {
    "NetworkX adjacency list": r"#.*\n# GMT .*\n#",
    "Trivial Graph Format": r"[01]\b.*\n[12]\b.*\n(?:\d.*\n)*+#\n\d+ \d+",
    "LGL": r"(?:# \S++\n(?:[^#\s]\S*+(?: [-+.\de]++)?\n)++){3}",
}
# For each format: its suffixes, how its bytes begin, and the way in.
_BINARY = {
    "an Avro file": ("", (b"Obj\x01",), _SAVE),
    "a Hadoop sequence file": ("", (b"SEQ\x06",), _SAVE),
    "an SQLite database": ("", (b"SQLite format 3\0",), _SAVE),
    "an old .xls workbook, or one with a password": ("", (b"\xd0\xcf\x11\xe0",), _SAVE),
    "an HDF5 file": ("", (b"\x89HDF",), _SAVE),
    "a NumPy array": ("", (b"\x93NUMPY",), _SAVE),
    "a MATLAB file": ("", (b"MATLAB 5",), _SAVE),
    "a Stata file": ("dta", (b"<stata_dta>",), _AS_FRAME.format("pandas.read_stata")),
    "an SPSS file": ("sav", (b"$FL2@",), _AS_FRAME.format("pandas.read_spss")),
    "a SAS file": ("sas7bdat xpt", (), _AS_FRAME.format("pandas.read_sas")),
    "a dBase (DBF) table": ("dbf", (), _FROM_MAP),
    "a shapefile": ("shp shx", (b"\0\0\x27\x0a",), _FROM_MAP),
    "an R data file": ("rds rda rdata", (b"RDX", b"X\n\0\0\0"), _FROM_R),
    "a Python pickle": ("", (b"\x80\x04\x95", b"\x80\x05\x95"), _SAVE),
}
_COMMENTS = re.compile(r"(?:[ \t]*(?:(?:#|%|//).*)?\n)*+\s*+")
_OPENING = 1 << 13  # characters that are looked at


def _suffix(file: Location) -> str:
    name = re.sub(r"\.(gz|bz2|xz|zst|lz4|zip)$", "", file.name.lower())
    return name.rpartition(".")[2] if "." in name else ""


def _is_metis(file: Location, text: str) -> bool:
    """Its first line counts the nodes, each of which then has a line."""
    first, *rest = text.rstrip("\n").split("\n")
    count = re.fullmatch(r"(\d{1,18}) \d+( [01]{1,3})?\s*", first)
    uneven = len({len(line.split()) for line in rest}) > 1
    return _suffix(file) == "graph" and bool(count and (uneven or int(count[1]) == len(rest)))


def format_of(file: Location, text: str, *, by_suffix: bool = True) -> str | None:
    """The name of a file's format, if it is not a table. `text` is how the file begins."""
    comments = _COMMENTS.match(text)
    body = text[comments.end() if comments else 0 :][:_OPENING]
    for name, (_, opening, _) in _TEXT.items():
        if opening and (re.match(opening, body) or re.match(opening, text[:_OPENING])):
            return name
    if not by_suffix:
        return None
    for name, layout in _LAYOUTS.items():
        if re.match(layout, text):
            return name
    if _is_metis(file, body):
        return "METIS"
    return next(
        (n for n, (suffixes, _, _) in _TEXT.items() if _suffix(file) in suffixes.split()), None
    )


def refuse_text(file: Location, text: str, *, by_suffix: bool) -> None:
    if name := format_of(file, text, by_suffix=by_suffix):
        doubt = (
            ""
            if format_of(file, text, by_suffix=False)
            else " If it is a plain list of edges, set source and target."
        )
        raise InputError(
            f"{file} is a file in the {name} format, not a table. {_TEXT[name][2]}{doubt}"
        )


def refuse_binary(file: Location, head: bytes) -> None:
    for name, (suffixes, magics, way_in) in _BINARY.items():
        begins = any(head.startswith(m) and (b"\0" in head or len(m) > 3) for m in magics)
        if begins or (b"\0" in head and _suffix(file) in suffixes.split()):
            raise InputError(f"{file} is {name}, which is not read. {way_in}")
    if file.name.endswith((".snappy", ".lzo", ".lzo_deflate", ".br")) and b"\0" in head:
        raise InputError(f"The compression of {file} is not read. Write it with gzip or zstd.")
