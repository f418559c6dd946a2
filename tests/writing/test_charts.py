from plotly.graph_objects import Figure

from cobatt.writing.charts import chart_page

HOSTILE = "</script><img src=x onerror=alert(1)>"


def test_a_page_holds_plotly_itself_and_keeps_text_as_text():
    page = chart_page(HOSTILE, [HOSTILE], Figure().add_scatter(y=[1, 2], name=HOSTILE))
    assert "plotly.js v" in page
    assert "<script src" not in page
    assert HOSTILE not in page
