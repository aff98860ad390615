"""HTML in which every string is escaped unless this module made it."""

import base64
import html
import re
from collections.abc import Iterable, Sequence

from ..warning import CodedWarning, grave_first
from . import plots

_LEFT = "text-align: left"  # a notebook aligns cells to the right
_GRAVE = "border-left: .3rem solid #b3261e; padding-left: .6rem"  # a notebook has no style sheet


class Html(str):
    """Markup that is safe to insert as it is."""


def legible(value: object) -> str:
    """With the characters that neither HTML nor XML can hold written as escapes."""
    unfit = "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff\ufffe\uffff]"
    return re.sub(unfit, lambda match: ascii(match[0])[1:-1], str(value))


def _escaped(value: object) -> str:
    return value if isinstance(value, Html) else html.escape(legible(value))


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """`class_` stands for `class`. Children that are None are left out."""
    opening = name + "".join(
        f' {key.rstrip("_")}="{_escaped(value)}"' for key, value in attributes.items()
    )
    if name in ("img", "meta"):
        return Html(f"<{opening}>")
    return Html(f"<{opening}>{''.join(_escaped(c) for c in children if c is not None)}</{name}>")


def facts(pairs: Iterable[tuple[str, object]]) -> Html:
    return tag(
        "table",
        *(
            tag("tr", tag("th", name, style=_LEFT), tag("td", value, style=_LEFT))
            for name, value in pairs
        ),
        class_="facts",
    )


def grid(head: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    def row(name: str, cells: Sequence[object]) -> Html:
        return tag("tr", *(tag(name, cell, style=_LEFT) for cell in cells))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", head)), body), class_="wide")


def warnings(found: Iterable[CodedWarning]) -> list[Html]:
    """The grave ones, and then the notes."""
    return [
        tag("p", tag("b", "Warning: "), each, class_="warning", style=_GRAVE)
        if each.grave
        else tag("p", "Note: ", each, class_="note")
        for each in grave_first(found)
    ]


def pictures(panels: Sequence[plots.Panel], alt: str) -> Html | None:
    """Images rather than inline SVG, so that nothing in them can run."""
    if not plots.available():
        return None
    sources = (
        f"data:image/svg+xml;base64,{base64.b64encode(plots.svg(p)).decode()}" for p in panels
    )
    return tag("div", *(tag("img", src=source, alt=alt) for source in sources), class_="pictures")


def notebook(opening: str, figures: Html, found: Sequence[CodedWarning]) -> Html:
    shown, cut = warnings(found), sum(each.grave for each in found)
    return tag("div", tag("p", tag("b", opening)), *shown[:cut], figures, *shown[cut:])
