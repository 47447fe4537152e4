"""What a test needs from outside the checkout. Where it is absent, the test skips and says why."""

import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("ECGDERIVE_TEST_DATA", ROOT.parent / "shared" / "data"))


def data(relative=""):
    """A file or folder of the public recordings."""
    if not (DATA / relative).exists():
        pytest.skip(f"needs {relative or 'the recordings'} under ECGDERIVE_TEST_DATA")
    return DATA / relative


def seaweedfs():
    """`weed`, from the PATH or from where `make seaweedfs` puts it."""
    if found := shutil.which("weed") or shutil.which("weed", path=Path(sys.prefix) / "seaweedfs" / "bin"):
        return found
    pytest.skip("needs SeaweedFS: run `make seaweedfs`")


def tool(name, package):
    """A system program. Python's own bin folder is passed over: pynetdicom's `storescu` shadows DCMTK's."""
    own = Path(sys.executable).parent
    folders = [each for each in os.get_exec_path() if Path(each) != own] + ["/usr/sbin"]
    for folder in ["/usr/bin", *folders]:
        if found := shutil.which(name, path=folder):
            return found
    pytest.skip(f"needs {name} from the Debian package {package}")
