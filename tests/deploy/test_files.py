"""The deployment files against their schemas and their own tools, offline."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
from ruamel.yaml import YAML

KUBERNETES = Path("deploy/kubernetes")


def documents(path):
    return list(YAML(typ="safe").load_all(path))


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_compose_file_fits_its_schema_and_publishes_only_the_api_on_loopback():
    run(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        "docker-compose.yml",
    )
    services = documents(Path("docker-compose.yml"))[0]["services"]
    assert set(services) == {"bus", "simulator", "gateway", "forecaster", "optimizer", "virtualizer", "api"}
    assert all("test" in service["healthcheck"] for service in services.values())
    published = {name: service["ports"] for name, service in services.items() if "ports" in service}
    assert published == {"api": ["127.0.0.1:${COBATT_PORT:-8000}:8000"]}


def test_every_kubernetes_manifest_is_listed_and_fits_its_schema():
    listed = documents(KUBERNETES / "kustomization.yaml")[0]["resources"]
    assert {*listed, "kustomization.yaml"} == {path.name for path in KUBERNETES.iterdir()}
    for name in listed:
        for manifest in documents(KUBERNETES / name):
            kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(
            manifest | {"spce": {}}, kubernetes_validate.latest_version(), strict=True
        )


def test_each_alert_fires_on_its_trouble_and_none_on_a_healthy_site(needs):
    run(needs("promtool"), "check", "config", "--syntax-only", "deploy/prometheus/prometheus.yml")
    assert "SUCCESS" in run(needs("promtool"), "test", "rules", "tests/deploy/alerts_test.yml")


def test_systemd_understands_every_line_of_the_gateway_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    unit = tmp_path / "cobatt-gateway.service"
    text = Path("deploy/systemd", unit.name).read_text()
    text = re.sub(r"^#(?=\w+=)", "", text, flags=re.MULTILINE)  # The optional lines too.
    unit.write_text(text.replace("/opt/cobatt/bin/cobatt", sys.executable))
    assert unit.name not in run("systemd-analyze", "verify", str(unit))
