"""Run every benchmark, each in a process of its own, and print one Markdown table."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
VARIANTS = ["viewer --cold", "large --ten-times", "extract --full-size", "study_growth --compounds"]

if __name__ == "__main__":
    print("| What | Measured | Peer | Target | |\n|---|---|---|---|---|", flush=True)
    files = sorted(FOLDER.glob("[a-z]*.py"))
    names = [file.stem for file in files if "\ndef main(" in file.read_text(encoding="utf-8")]
    failed = [
        name
        for name in [*names, *VARIANTS]
        if subprocess.call([sys.executable, "-m", *f"benchmarks.{name}".split()], cwd=FOLDER.parent)
    ]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
