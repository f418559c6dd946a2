"""The product installed outside the checkout, as a user would install it."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import running

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_install(tmp_path, source):
    uv = next(ROOT.glob(".tools/uv-*/bin/uv"), None) or pytest.skip("`make install` has not been run")

    def call(*arguments):
        subprocess.run([uv, "--quiet", *arguments], cwd=tmp_path, check=True)

    if source == "wheel":
        call("build", "--wheel", ROOT, "--out-dir", tmp_path)
    call(
        "export",
        "--project",
        ROOT,
        "--frozen",
        "--no-dev",
        "--no-emit-project",
        "--no-hashes",
        "-o",
        tmp_path / "pins.txt",
    )
    call("venv", "--python", sys.executable, "env")
    package = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    call("pip", "install", "--python", "env/bin/python", "--constraint", "pins.txt", package)
    with running("demo", program=[tmp_path / "env/bin/cobatt"], cwd=tmp_path) as product:
        assert len(product.api.get("/v1/sites/demo/homes").json()["homes"]) == 12
        assert all(product.api.get(page).is_success for page in ("/", "/docs", "/openapi.json"))
