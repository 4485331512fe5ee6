import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import yaml
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]


def pins(name):
    lines = (ROOT / name).read_text().splitlines()
    return dict(line.partition(" ;")[0].split("==") for line in lines)


def test_every_dependency_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    running, developing = pins("requirements.txt"), pins("requirements-dev.txt")
    assert running.items() <= developing.items()
    for wanted, pinned in (
        (project["dependencies"], running),
        (project["optional-dependencies"]["dev"], developing),
    ):
        for requirement in map(Requirement, wanted):
            assert pinned[requirement.name] in requirement.specifier, "run `make pins`"


def test_the_wheel_has_every_file_and_migrates_outside_the_checkout(
    tmp_path, settings, monkeypatch
):
    monkeypatch.setenv("STAGEWATCH_BUILD_KERNELS", "no")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    for folder, place in (("app", "app"), ("charts", "charts"), ("migrations", "app/migrations")):
        for file in (ROOT / folder).rglob("*.*"):
            if file.is_file() and "__pycache__" not in file.parts:
                assert (tmp_path / "site" / place / file.relative_to(ROOT / folder)).exists()
    assert (tmp_path / "site" / "stagewatch_libraries" / "plotly.min.js").exists()

    command = [sys.executable, "-m", "app", "keys", "list"]
    said = subprocess.check_output(command, cwd=tmp_path / "site", env=settings.environment())
    assert b"no keys" in said


def test_help_loads_nothing_heavy():
    script = "import sys, app.cli.main; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"numpy", "numba", "pydantic", "fastapi", "sqlalchemy", "httpx", "uvicorn"}


def test_the_compose_file_has_no_default_password_and_keeps_the_stores_private():
    text = (ROOT / "docker-compose.yml").read_text()
    services = yaml.safe_load(text)["services"]
    passwords = {
        name: value
        for service in services.values()
        for name, value in service.get("environment", {}).items()
        if "PASSWORD" in name
    }
    assert set(passwords) == {"PGPASSWORD", "POSTGRES_PASSWORD", "GF_SECURITY_ADMIN_PASSWORD"}
    assert all(value.startswith("${") for value in passwords.values())
    assert set(re.findall(r"\$\{\w+_PASSWORD(..)", text)) == {":?"}
    assert {name for name in services if "ports" in services[name]} == {"stagewatch", "grafana"}
