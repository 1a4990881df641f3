"""Set up all that the tests need, then run pytest with the given arguments."""

import os
import sys

from environment import ROOT, install, program, run, screen_prefix

if __name__ == "__main__":
    screen = screen_prefix()
    install("all,dev")
    # The tests run side by side, so each keeps to one thread.
    variables = {"OMP_NUM_THREADS": "1", "QT_API": "pyqt6", **os.environ}
    variables.setdefault("PYTEST_QT_API", variables["QT_API"])
    arguments = sys.argv[1:] or ["-n", "2", "--dist", "loadfile", "--no-loadscope-reorder"]
    run(*screen, program("python"), "-m", "pytest", *arguments, cwd=ROOT, env=variables)
