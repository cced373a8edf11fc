import json
import shlex
from types import SimpleNamespace

import pytest

import popfit as pf
from popfit.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with census.csv, herd.csv and states.csv."""
    monkeypatch.chdir(tmp_path)
    pf.datasets.load("us_census").to_csv("census.csv", index=False)
    pf.datasets.load("cattle_herd").to_csv("herd.csv", index=False)
    states = pf.datasets.load("australia_states").melt("year", var_name="state")
    states.to_csv("states.csv", index=False)
    return tmp_path


@pytest.fixture
def run(capsys):
    """Run a command in this process, and check its exit code and the width of its text."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def run(command, code=0):
        ended = main(shlex.split(command))
        out, err = capsys.readouterr()
        assert ended == code, err
        if "--json" in command:
            found = json.loads(out, parse_constant=refuse)
            assert {"params", "stderr", "ok", "findings"} <= found.keys()
            return found
        assert max(map(len, out.splitlines()), default=0) <= 80
        return SimpleNamespace(out=" ".join(out.split()), err=" ".join(err.split()))

    return run
