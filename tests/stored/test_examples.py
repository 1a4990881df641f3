"""The examples in the manual of each release still run. Never change them: users have copies."""

import tomllib
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent
TODAY = [page.read_text("utf-8") for page in (FOLDER.parents[1] / "docs").glob("*.md")]
# A page whose examples stand unchanged in today's manual is run by test_docs.py.
PAGES = {
    f"{file.parent.name}/{page}": examples
    for file in sorted(FOLDER.glob("version_*/examples.toml"))
    for page, examples in tomllib.loads(file.read_text("utf-8")).items()
    if not any(all(f"```python\n{code}```" in text for code in examples) for text in TODAY)
}


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_release_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for example in PAGES[page]:
        exec(compile(example, page, "exec"), namespace)
