"""Install napari-gcxgc into .venv if need be, then run `gcxgc` with the given arguments."""

import sys

from environment import install, program, run

if __name__ == "__main__":
    install("qt", optional=("agilent", "matlab", "mzml"))
    run(program("gcxgc"), *sys.argv[1:])
