import json
import os
import shlex
import shutil
import textwrap
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rfeasibility.cli.main import run

# As the command does: BLAS threads only spin against the other test workers. NumPy is not yet imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def rfeas(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*args):
        code = run([str(arg) for arg in args])
        return Ran(code, *capsys.readouterr())

    return call


@pytest.fixture
def write(tmp_path):
    def save(text, name="problem.yaml") -> Path:
        (tmp_path / name).write_text(textwrap.dedent(text), encoding="utf-8")
        return tmp_path / name

    return save


@pytest.fixture
def released(rfeas, tmp_path):
    """Run a command line, written as one text, beside copies of the files that 0.1.0 read or wrote."""
    shutil.copytree(Path(__file__).parent / "released", tmp_path, dirs_exist_ok=True)
    return lambda line: rfeas(*shlex.split(line))
