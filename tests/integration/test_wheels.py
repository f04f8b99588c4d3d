"""The two wheels that hold the client, installed together and apart in a new environment."""

import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support import PATIENCE, ROOT, python

pytestmark = pytest.mark.slow
WHERE = "import gramserve_client as c; c.Client(), c.QueryError('?'); print(c.__file__)"


def pip(*arguments):
    command = [sys.executable, "-m", "pip", *map(str, arguments), "--quiet"]
    subprocess.run(command, check=True, timeout=PATIENCE)


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    pip("wheel", "--no-deps", "-w", folder, ROOT, ROOT / "clients" / "python")
    return {path.name.partition("-")[0]: path for path in folder.iterdir()}


@pytest.mark.parametrize("removed", ["gramserve", "gramserve_client"])
def test_removing_either_leaves_the_other_whole(tmp_path, wheels, removed):
    venv.create(tmp_path)
    own = tmp_path / "bin" / "python"
    (site,) = tmp_path.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))  # but not its .pth files
    pip("--python", own, "install", "--no-deps", "--ignore-installed", *wheels.values())
    pip("--python", own, "uninstall", "--yes", removed)
    program = WHERE + "; import gramserve; gramserve.load" * (removed != "gramserve")
    found = subprocess.check_output([own, "-I", "-c", program], text=True, timeout=PATIENCE)
    assert found.startswith(str(site)) and ("_alone" in found) == (removed == "gramserve")


def test_the_client_can_be_installed_into_a_plain_folder(tmp_path, wheels):
    pip("install", "--no-deps", "--target", tmp_path, wheels["gramserve_client"])
    assert python(WHERE, cwd=tmp_path).startswith(str(tmp_path))
