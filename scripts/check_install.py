"""Check that a wheel and an install from a git URL work outside the checkout.

Run it with the Python of .venv, which lends the dependencies.
"""

import csv
import os
import sys
import tempfile
from pathlib import Path

from environment import ROOT, run

_PIP = sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"
_USE = """
import os, sys, npe2, napari_gcxgc as gc
from napari_gcxgc.cli.app import main
assert gc.sample_path().is_relative_to(os.path.realpath(sys.argv[1])), gc.sample_path()
manifest = npe2.PluginManifest.from_file(os.path.join(gc.__path__[0], "napari.yaml"))
assert manifest.contributions.readers and manifest.contributions.sample_data
sys.exit(main(["peaks", "-o", "peaks.csv"]))
"""


def install(requirement, folder):
    """Install into a folder, and return the content of each file of the package."""
    site = folder / "site"
    run(*_PIP, "install", "--no-deps", "--no-compile", "--target", site, requirement)
    files = filter(Path.is_file, (site / "napari_gcxgc").rglob("*"))
    return {path.relative_to(site): path.read_bytes() for path in files}


def check(folder, kind):
    site = folder / "site"
    run(sys.executable, "-c", _USE, site, cwd=folder, env={**os.environ, "PYTHONPATH": str(site)})
    with (folder / "peaks.csv").open(encoding="utf-8") as table:
        if len(list(csv.DictReader(table))) < 100:
            sys.exit(f"{kind}: the sample's peak table is too short.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        run(*_PIP, "wheel", "--no-deps", "--wheel-dir", first, ROOT)
        of_wheel = install(next(Path(first).glob("*.whl")), Path(first))
        check(Path(first), "The wheel")
        # The same files would only compile the same kernels again.
        if install(f"git+{ROOT.as_uri()}", Path(second)) != of_wheel:
            check(Path(second), "The git install")
    print("The wheel and the git install both work.")
