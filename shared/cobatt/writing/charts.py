"""Plotly charts inside an HTML file that needs no network.

Plotly draws tags and links that it finds in labels, so keep people's text out of figures.
"""

from collections.abc import Sequence

from markupsafe import Markup
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

_CONFIG = {
    "displaylogo": False,
    "responsive": True,
    "showSendToCloud": False,  # a street's load is private
    "modeBarButtonsToRemove": ["select2d", "lasso2d"],
}
_PAGE = Markup(
    '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
    "<title>{title}</title>{script}</head>"
    '<body style="font-family: system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem">'
    "<h1>{title}</h1>{body}</body></html>\n"
)


def plotly_script() -> Markup:
    """The library itself, from its wheel. A page needs it once, before its first chart."""
    return Markup("<script>{}</script>").format(Markup(get_plotlyjs()))


def chart_html(figure: Figure, element_id: str) -> Markup:
    return Markup(figure.to_html(_CONFIG, include_plotlyjs=False, full_html=False, div_id=element_id))


def chart_page(title: str, paragraphs: Sequence[str], figure: Figure) -> str:
    """A whole page around one chart. The title and paragraphs are plain text."""
    body = Markup().join(Markup("<p>{}</p>").format(text) for text in paragraphs) + chart_html(
        figure, "chart"
    )
    return str(_PAGE.format(title=title, script=plotly_script(), body=body))
