"""Run every benchmark, each in a process of its own, and print one Markdown table."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent

if __name__ == "__main__":
    print("| What | Measured | Peer | Target | |\n|---|---|---|---|---|", flush=True)
    failed = [
        file.stem
        for file in sorted(FOLDER.glob("[a-z]*.py"))
        if "\ndef main(" in file.read_text(encoding="utf-8")
        and subprocess.call([sys.executable, "-m", f"benchmarks.{file.stem}"], cwd=FOLDER.parent)
    ]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
