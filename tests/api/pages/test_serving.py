import re
from pathlib import Path

from plotly.offline import get_plotlyjs

from cobatt_services.api import pages
from tests.support.api import refused

STATIC = Path(pages.__file__).parent / "static"
NO_TOKEN = {"Authorization": ""}


async def test_the_page_needs_no_token_and_may_run_only_its_own_scripts(api):
    answer = await api.client.get("/", headers=NO_TOKEN)

    assert answer.headers["content-type"] == "text/html; charset=utf-8"
    policy = dict(rule.split(" ", 1) for rule in answer.headers["content-security-policy"].split("; "))
    assert policy["script-src"] == policy["connect-src"] == "'self'"
    assert policy["default-src"] == policy["frame-ancestors"] == policy["form-action"] == "'none'"
    linked = re.findall(r'(?:src|href)="([^"#]+)"', answer.text)
    assert len(linked) > 5
    for path in linked:
        assert (await api.client.get(f"/{path}", headers=NO_TOKEN)).status_code == 200


async def test_plotly_comes_from_its_wheel_compressed_and_cached(api):
    answer = await api.client.get("/pages/plotly.min.js")

    assert answer.text == get_plotlyjs()
    assert answer.num_bytes_downloaded < len(answer.content) / 3
    assert "max-age=604800" in answer.headers["cache-control"]


async def test_an_unchanged_file_is_not_sent_again(api):
    first = await api.client.get("/pages/js/main.js")
    tagged = {"If-None-Match": first.headers["etag"]}

    assert first.headers["cache-control"] == "no-cache"
    assert (await api.client.get("/pages/js/main.js", headers=tagged)).status_code == 304
    assert (await api.client.get("/pages/js/dom.js", headers=tagged)).status_code == 200


async def test_only_a_client_that_takes_gzip_gets_it(api):
    for accepted, encoding in (("identity", None), ("gzip;q=0.0, br", None), ("br, GZIP; q=0.5", "gzip")):
        answer = await api.client.get("/pages/js/main.js", headers={"Accept-Encoding": accepted})
        assert answer.headers.get("content-encoding") == encoding
        assert answer.content == (STATIC / "js/main.js").read_bytes()


async def test_nothing_else_is_served(api):
    for name in ("nothing.js", "js", "..%2Fserving.py"):
        refused(await api.client.get(f"/pages/{name}"), 404)


def test_no_script_turns_text_into_markup():
    scripts = list(STATIC.rglob("*.js"))
    sink = re.compile(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|DOMParser|setHTML")

    assert scripts
    assert [path.name for path in scripts if sink.search(path.read_text())] == []
