"""Schemathesis against a served API. No gateway runs, so device addresses it makes up are never dialled."""

import asyncio
import json
import sys

import pytest

from tests.support.api import MINE, NEIGHBOUR, OPERATOR

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "unsupported_method",
    "allow_header_conformance",
)
# Made-up ids would find only 404s. Putting and deleting sites leaves the others' site alone.
CONFIG = f"""
[parameters]
"path.site" = "elm"
"path.home" = "{MINE}"

[[operations]]
include-operation-id = ["put_site", "delete_site"]
parameters = {{ "path.site" = "elm-street", "body.id" = "elm-street" }}
"""


@pytest.mark.slow
@pytest.mark.timeout(900)
async def test_schemathesis_finds_no_server_error_and_no_breach_of_the_schema(api, tmp_path):
    loads = {MINE: 1.0, NEIGHBOUR: 2.0}
    await api.put_site("elm-street")
    await api.record(4, loads)
    await api.look_ahead(loads)
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "schemathesis.cli", "run", f"{api.url}/openapi.json"),
        *("--header", f"Authorization: Bearer {OPERATOR}", "--checks", ",".join(CHECKS)),
        *("--phases", "examples,fuzzing", "--max-examples", "12", "--seed", "1", "--no-shrink"),
        *("--suppress-health-check", "all", "--request-timeout", "60", "--report-json-path", "report.json"),
        # A stream never ends, and not being ready is a 503 by design.
        *("--exclude-operation-id", "stream_events", "--exclude-operation-id", "check_readiness"),
        cwd=tmp_path,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    output, _ = await process.communicate()
    assert process.returncode == 0, output.decode()
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["operations"]["tested"] == report["operations"]["total"] - 2
    actions = {change.action for change in await api.bus.journal.changes("elm")}
    assert actions >= {"retained_set", "limit_added", "prices_set", "ev_charge_added"}
