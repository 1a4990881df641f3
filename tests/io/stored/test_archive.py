import zipfile
from dataclasses import dataclass

import numpy as np
import pytest

import napari_gcxgc as gc
from napari_gcxgc.io.stored import archive
from napari_gcxgc.model.arrays import Floats


@dataclass(frozen=True)
class Content:
    values: Floats


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    monkeypatch.setattr(archive, "_FREE_BYTES", 2 * 10**6)
    monkeypatch.setattr(archive, "_FREE_DOCUMENT_BYTES", 10**6)


@pytest.mark.parametrize(
    ("entry", "size", "cause"),
    [("float64.npy", 3e6, "unpacks to 3 MB"), ("project.json", 1.9e6, "has a document of 2 MB")],
)
def test_a_project_that_expands_too_far_is_refused_unread(tmp_path, entry, size, cause):
    with zipfile.ZipFile(tmp_path / "a.gcxgc", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr(entry, bytes(int(size)))
    with pytest.raises(gc.GcxgcError, match=rf"^a\.gcxgc: {cause}, and the limit"):
        gc.open_project(tmp_path / "a.gcxgc")


def test_what_is_written_can_be_read_however_well_it_packs(tmp_path):
    archive.write_archive(Content(np.zeros(10**6)), tmp_path / "a.zip", "project")
    assert archive.read_archive(tmp_path / "a.zip", Content, "project").values.size == 10**6


def test_a_packing_that_cannot_be_limited_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.gcxgc", "w", zipfile.ZIP_BZIP2) as packed:
        packed.writestr("project.json", "{}")
    with pytest.raises(gc.GcxgcError, match="another method than deflate"):
        gc.open_project(tmp_path / "a.gcxgc")
