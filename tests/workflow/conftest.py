from dataclasses import replace

import pytest
from helpers.planted_run import AWKWARD_NAMES, PERIOD_S, chromatogram, deconvolution, peak_id

from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.model.annotations import ImportedPeak, Ladder, Overlay
from napari_gcxgc.model.group import Group
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.project import KeptRegion, Project
from napari_gcxgc.model.region import Region
from napari_gcxgc.workflow import corrections
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.pipeline import find_peaks, open_run


@pytest.fixture(scope="session")
def planted_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("raw") / "planted α.cdf"
    write_andi(chromatogram().run, path)
    return path


@pytest.fixture(scope="session")
def afternoon(planted_file):
    """An analysis with one of everything that a project can hold."""
    method = Method().updated({"fold": {"period_s": PERIOD_S, "phase_s": 0.3}})
    result = deconvolution([5, 6])
    project = Project(
        method,
        groups=(Group("<i>=A1</i>", Region.rectangle((2.1, 3.6), (0.5, 3.0), 0.0)),),
        ladder=Ladder((800, 900), (2.0, 4.5)),
        regions=(KeptRegion(result.region, result, accepted=True),),
        overlay=Overlay("theirs.csv", (ImportedPeak("@theirs", 2.333, 1.0, 9e4),)),
        libraries=(str(planted_file.with_suffix(".msp")),),
    )
    chrom = open_run(planted_file, method)
    work = Analysis(chrom, find_peaks(chrom, method), project)
    ids = [peak_id(work.curated.peaks, number) for number in range(7)]
    names = zip([ids[i] for i in (0, 1, 2, 5, 6, 4)], [*AWKWARD_NAMES, "gone"], strict=True)
    notes = {key: {"name": name, "cas": "80-56-8", "comment": "a\nb"} for key, name in names}
    work = replace(work, project=corrections.annotate(work.curated, notes))
    work = work.with_project(corrections.delete(work.curated, [ids[4]]))
    return work.with_project(corrections.split(work.curated, ids[3], 235.98, 1))
