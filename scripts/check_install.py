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


def check(requirement, folder):
    site = folder / "site"
    run(*_PIP, "install", "--no-deps", "--target", site, requirement)
    run(sys.executable, "-c", _USE, site, cwd=folder, env={**os.environ, "PYTHONPATH": str(site)})
    with (folder / "peaks.csv").open(encoding="utf-8") as table:
        if len(list(csv.DictReader(table))) < 100:
            sys.exit(f"{requirement}: the sample's peak table is too short.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        run(*_PIP, "wheel", "--no-deps", "--wheel-dir", first, ROOT)
        check(next(Path(first).glob("*.whl")), Path(first))
        check(f"git+{ROOT.as_uri()}", Path(second))
    print("The wheel and the git install both work.")
