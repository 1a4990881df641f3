import os
import subprocess
import sys

# In a process of its own, as numba keeps hold of the streams that it finds while it compiles.
COMPILING_IN_A_TERMINAL = """
import io, sys
import numba
from napari_gcxgc.cli.terminal import progress_bar

class Terminal(io.StringIO):
    def isatty(self):
        return True

sys.stderr = terminal = Terminal()
with progress_bar() as progress:
    progress(0.5, "Detecting")
    numba.njit(lambda x: x + 1)(1)
print(ascii(terminal.getvalue()), "qtpy" in sys.modules)
"""


def test_the_bar_explains_a_wait_for_the_compiler():
    command = [sys.executable, "-c", COMPILING_IN_A_TERMINAL]
    shown = subprocess.check_output(command, env={**os.environ, "TERM": "xterm"}, text=True)
    assert "Detecting" in shown and "only the first time" in shown
    assert shown.endswith("False\n")
