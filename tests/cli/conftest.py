import json
import shlex
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from altjax.cli.app import app


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """An empty working directory, and no way to the user's cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ALTJAX_NO_CACHE", "1")
    monkeypatch.setenv("ALTJAX_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("ALTJAX_TRACEBACK", raising=False)


@pytest.fixture
def run():
    """Run a command line in this process. Arguments after the first are not split."""

    def invoke(line, *more, stdin=None, code=0, prints=False):
        arguments = [*shlex.split(line), *map(str, more)]
        result = CliRunner().invoke(app, arguments, input=stdin, catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        assert "Traceback" not in result.stderr
        assert prints or not (code and result.stdout)
        wanted = "--json" in arguments and not code
        record = json.loads(result.stdout, parse_constant=refuse) if wanted else None
        return SimpleNamespace(stdout=result.stdout, stderr=result.stderr, json=record)

    return invoke


@pytest.fixture
def oven(run):
    """The default example on disk, and the flags of its model."""
    run("example --output oven.csv")
    return "oven.csv --stress temp_c:arrhenius --use temp_c=40"
