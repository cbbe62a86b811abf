"""twinstep from a wheel, in an environment outside the checkout."""

import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.conftest import ROOT


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The environment's folder of programs. It borrows this one's packages, but not the path to the checkout."""
    folder = tmp_path_factory.mktemp("installed")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    venv.create(folder / "env", symlinks=True)
    (packages,) = (folder / "env").glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "env" / "bin" / "python"
    install = [python, "-m", "pip", "install", "--no-index", "--no-deps", "--ignore-installed", *folder.glob("*.whl")]
    subprocess.run(install, check=True, capture_output=True, cwd=folder)
    where = [python, "-c", "import twinstep; print(twinstep.__file__)"]
    assert subprocess.run(where, capture_output=True, text=True, cwd=folder).stdout.startswith(str(packages))
    return python.parent
