"""A stand-in for NIST's MSPepSearch, which replays a table and notes how it was called."""

import json
import sys

import pytest

TITLES = "Num\tUnknown\tRank\tLibrary\tMF\tR.Match\tRI\tName\tFormula\tCAS\tInChIKey"
_SCRIPT = """\
import json, os, pathlib, sys, time
here, words = pathlib.Path(__file__).parent, sys.argv[1:]
after = dict(zip(words, words[1:]))
call = dict(words=words, sent=pathlib.Path(after["/INP"]).read_text(), pid=os.getpid())
(here / "call.tmp").write_text(json.dumps(call))
(here / "call.tmp").replace(here / "call.json")
if "/LIB" in after and not pathlib.Path(after["/LIB"], "USER.DBU").exists():
    print("MS Library initiation error -10", file=sys.stderr)
    sys.exit(4)
time.sleep({delay_s})
pathlib.Path(after["/OUTTAB"]).write_bytes((here / "reply.tsv").read_bytes())
"""


def stand_in(folder, reply, delay_s=0):
    """Return a program that answers with these bytes, and a library that it can open."""
    if sys.platform == "win32":
        pytest.skip("The stand-in is a script with a #! line.")
    (library := folder / "my library").mkdir(parents=True, exist_ok=True)
    (library / "USER.DBU").touch()
    (home := folder / "bin").mkdir(exist_ok=True)
    (home / "reply.tsv").write_bytes(reply)
    program = home / "MSPepSearch64.exe"
    program.write_text(f"#!{sys.executable} -S\n{_SCRIPT.format(delay_s=delay_s)}", "utf-8")
    program.chmod(0o755)
    return program, library


def last_call(program):
    return json.loads(program.with_name("call.json").read_text("utf-8"))


def reply(*lists):
    """Return a table from each spectrum's (name, factor, index, formula)."""
    lines = ["> MSPepSearch", TITLES]
    for number, hits in enumerate(lists, start=1):
        lines += [
            f"{number}\t{number}\t{rank}\tlib\t{factor}\t{factor + 5}\t{ri}\t{name}\t{formula}\t0\t"
            for rank, (name, factor, ri, formula) in enumerate(hits, start=1)
        ] or [f"{number}\t{number}\t"]
    return "\r\n".join([*lines, ">", "> Completed.", ""]).encode("cp1252")
