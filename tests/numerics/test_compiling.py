import runpy

import numba
import platformdirs
import pytest

from napari_gcxgc.numerics import compiling

SOURCE = """
from napari_gcxgc.numerics.compiling import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Return a function that loads a kernel anew, with the user's cache in tmp_path / "home"."""
    (tmp_path / "install").mkdir()
    (path := tmp_path / "install" / "doubling.py").write_text(SOURCE, encoding="utf-8")
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda *_, **__: str(tmp_path / "home"))
    monkeypatch.setattr(compiling, "_cache_folder", compiling._cache_folder.__wrapped__)
    for name in ("NUMBA_CACHE_DIR", "GCXGC_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    yield lambda: runpy.run_path(str(path), run_name="__main__")["double"]
    assert list(path.parent.iterdir()) == [path]


def test_kernels_are_kept_in_the_users_folder_and_survive_damage(tmp_path, new_kernel):
    usual = numba.config.CACHE_DIR
    assert new_kernel()(2) == 4
    assert (again := new_kernel())(2) == 4 and sum(again.stats.cache_hits.values()) == 1
    assert usual == numba.config.CACHE_DIR
    for entry in (tmp_path / "home").rglob("*.nb?"):
        entry.write_bytes(b"damaged")
    assert new_kernel()(2) == 4
    assert (again := new_kernel())(2) == 4 and sum(again.stats.cache_hits.values()) == 1


def test_kernels_work_without_a_folder(tmp_path, new_kernel):
    (tmp_path / "home").touch()
    assert new_kernel()(2) == 4


def test_a_summing_kernel_does_without_numba_s_private_option(monkeypatch):
    monkeypatch.setattr(compiling, "_cache_folder", lambda: None)
    monkeypatch.setattr(compiling.cpu.CPUTargetOptions, "_nrt", None, raising=False)
    assert compiling.summing_kernel(lambda x: 2 * x)(2) == 4
