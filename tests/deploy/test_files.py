"""What can be checked of the deployment files with no Docker engine, cluster or Grafana server."""

import configparser
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from deploy.grafana.build import files
from tests.conftest import ROOT, require
from tests.deploy.support import DEPLOY, panels
from tests.docs.static import check_shell
from twinstep.config.kafka import KafkaSettings
from twinstep.config.loading import load_config


def read(path):
    return yaml.safe_load(path.read_text("utf-8"))


SERVICES = read(ROOT / "docker-compose.yml")["services"]
RULES = read(DEPLOY / "prometheus" / "alerts.yml")["groups"][0]["rules"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
UNIT = DEPLOY / "systemd" / "twinstep.service"
SECONDS_TO_STOP = KafkaSettings().stop_timeout + 10


def run(*command, **options):
    require(shutil.which(command[0]), f"needs {command[0]} on the PATH")
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_alerts_pass_their_cases():
    run("promtool", "check", "config", "--lint-fatal", DEPLOY / "prometheus" / "prometheus.yml")
    run("promtool", "test", "rules", DEPLOY / "prometheus" / "alerts.test.yml")


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_each_alert_has_a_case_and_its_runbook_line_in_the_manual(rule):
    assert rule["alert"] in (DEPLOY / "prometheus" / "alerts.test.yml").read_text()
    manual = (ROOT / "docs" / "metrics.md").read_text("utf-8").replace("`", "")
    (row,) = [line for line in manual.splitlines() if line.startswith(f"| {rule['alert']} ")]
    assert rule["annotations"]["runbook"] in row
    assert rule["labels"]["severity"] in row


def test_the_dashboards_are_what_their_code_generates():
    stored = {path.name: path.read_text() for path in (DEPLOY / "grafana" / "dashboards").iterdir()}
    assert stored == files(), "run python -m deploy.grafana.build"


def test_panels_have_units_and_descriptions_and_do_not_overlap():
    taken = set()
    for board, panel in panels():
        config, place = panel["fieldConfig"], panel["gridPos"]
        overridden = [each["id"] for override in config["overrides"] for each in override["properties"]]
        assert panel["description"]
        assert config["defaults"].get("unit") or overridden.count("unit") == len(panel["targets"])
        assert place["x"] + place["w"] <= 24
        cells = {(board, place["x"] + x, place["y"] + y) for x in range(place["w"]) for y in range(place["h"])}
        assert not cells & taken, panel["title"]
        taken |= cells


def test_grafana_is_pointed_at_the_dashboards_and_at_prometheus():
    mounts = {target: ROOT / source for source, target, *_ in (v.split(":") for v in SERVICES["grafana"]["volumes"])}
    provisioning = mounts["/etc/grafana/provisioning"]
    (provider,) = read(provisioning / "dashboards" / "twinstep.yml")["providers"]
    home = Path(SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert str(home.parent) == provider["options"]["path"]
    assert json.loads((mounts[str(home.parent)] / home.name).read_text())["uid"] == "twinstep-fleet"
    (source,) = read(provisioning / "datasources" / "prometheus.yml")["datasources"]
    host, port = source["url"].removeprefix("http://").split(":")
    assert f"--web.listen-address=0.0.0.0:{port}" in SERVICES[host]["command"]
    scraped_every = read(DEPLOY / "prometheus" / "prometheus.yml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == scraped_every


def test_compose_accepts_the_file():
    has_plugin = shutil.which("docker") and not subprocess.run(["docker", "compose"], capture_output=True).returncode
    resolved = run(*(["docker", "compose"] if has_plugin else ["docker-compose"]), "config", cwd=ROOT)
    assert "--rate 25" in resolved


@pytest.mark.parametrize("name", SERVICES)
def test_each_service_is_pinned_checked_and_on_loopback(name):
    service = SERVICES[name]
    images = [service["image"]] if "image" in service else re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)
    assert all(re.search(r":v?\d+\.\d+\.\d+", image) for image in images)
    assert service["healthcheck"]["test"][0] == "CMD"
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert all((ROOT / volume.split(":")[0]).is_dir() for volume in service["volumes"] if volume.startswith("."))


def test_the_services_name_each_other_rightly():
    """Run locally, every host is loopback, so a wrong name would go unseen there."""
    brokers = SERVICES["twinstep"]["environment"]["TWINSTEP_KAFKA__BROKERS"]
    assert brokers.split(":")[0] == "kafka"
    assert f"://{brokers}" in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    (job,) = read(DEPLOY / "prometheus" / "prometheus.yml")["scrape_configs"]
    host, port = job["static_configs"][0]["targets"][0].split(":")
    assert SERVICES[host]["environment"]["TWINSTEP_METRICS__LISTEN"] == f"0.0.0.0:{port}"


def test_the_files_that_the_image_copies_make_the_package(tmp_path):
    let_in = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")}
    for line in re.findall(r"^COPY (?!--from)(.*)", DOCKERFILE, re.MULTILINE):
        *sources, target = line.split()
        assert set(sources) <= let_in
        for source in sources:
            if (ROOT / source).is_dir():
                shutil.copytree(ROOT / source, tmp_path / target, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / source, tmp_path / target)
    run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", cwd=tmp_path)
    with zipfile.ZipFile(next((tmp_path / "dist").glob("*.whl"))) as wheel:
        assert {"twinstep/metrics/server.py", "twinstep_simulators/ems.toml"} <= set(wheel.namelist())
    assert int(re.findall(r"^USER (\d+)", DOCKERFILE, re.MULTILINE)[-1]) > 0


@pytest.mark.parametrize("path", sorted((DEPLOY / "kubernetes").glob("*.yaml")), ids=lambda path: path.name)
def test_a_manifest_meets_the_kubernetes_schema(path):
    kubernetes_validate.validate(read(path), "1.33", strict=True)


def test_the_pod_gives_the_daemon_what_it_expects(monkeypatch):
    pod = read(DEPLOY / "kubernetes" / "deployment.yaml")["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    check_shell(" ".join(["twinstep", *container["args"]]))
    for variable in container["env"]:
        monkeypatch.setenv(variable["name"], variable.get("value", ""))
    listens_at = load_config(DEPLOY / "demo" / "twin.toml").metrics.address
    assert listens_at == ("0.0.0.0", container["ports"][0]["containerPort"])
    assert f"USER {pod['securityContext']['runAsUser']}:" in DOCKERFILE
    assert pod["terminationGracePeriodSeconds"] >= SECONDS_TO_STOP


def test_systemd_accepts_the_unit(tmp_path):
    installed = tmp_path / UNIT.name
    installed.write_text(UNIT.read_text().replace("/opt/twinstep/bin", str(Path(sys.executable).parent)))
    assert UNIT.name not in run("systemd-analyze", "verify", "--man=no", installed)  # an unknown key only warns
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(UNIT)
    check_shell(unit["Service"]["ExecStart"])
    assert float(unit["Service"]["TimeoutStopSec"]) >= SECONDS_TO_STOP
