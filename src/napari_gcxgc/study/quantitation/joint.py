"""Joint deconvolution under a study's design: its blanks, its standards and its alignment."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_gcxgc.deconvolution.multirun.joint import Absent, JointDeconvolution, deconvolve_runs
from napari_gcxgc.io.outputs import output_folder, require_own_files
from napari_gcxgc.io.spectra.msp import write_msp
from napari_gcxgc.io.tables.writing import write_table
from napari_gcxgc.model.chromatogram import Chromatogram, retention_times, times_at
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.messages import listed, warned
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.region import Region
from napari_gcxgc.model.settings.study import StudySettings
from napari_gcxgc.quantify.areas import Areas, words_of_flags
from napari_gcxgc.quantify.calibration import (
    CALIBRATION_FILES,
    Calibration,
    check_standards,
    has_standards,
)
from napari_gcxgc.quantify.chain import Chain
from napari_gcxgc.study.result import Study

FILES = ("areas.csv", "spectra.msp", "diagnostics.csv", *CALIBRATION_FILES)


@dataclass(frozen=True, eq=False)
class Quantitation:
    """A region's compounds in every run, as `quantify` gives them.

    Attributes
    ----------
    fit : JointDeconvolution
        Its `areas` have a row for each compound and a column for each run, in signal × seconds.
        `volume_sd` and `flags` have the same form.
        It also has the `compounds` with their retention times, their `spectra`, the
        `diagnostics` of the count, `warnings` and a `summary`.
    calibration : Calibration or None
        The lines and the concentrations, if the design has standards.
    notes : tuple of str
        What you were warned of.

    Examples
    --------
    >>> mixtures = gc.simulate_mixtures()
    >>> runs = {name: gc.fold(run, mixtures.period_s) for name, run in mixtures.runs.items()}
    >>> result = gc.quantify(runs, mixtures.region, mixtures.design)
    >>> result.fit.areas.shape
    (2, 9)
    """

    fit: JointDeconvolution
    calibration: Calibration | None
    notes: tuple[str, ...]

    def write(self, folder: str | Path) -> None:
        """Write the areas, the spectra, the diagnostics and any calibration.

        Parameters
        ----------
        folder : str or Path
            Where the files of `gcxgc joint` are written.

        Examples
        --------
        >>> result.write("isomers")
        """
        check_folder(folder)
        described = self.fit.compounds.set_index("id")
        areas = pd.concat([described[["rt1_min", "rt2_s"]], self.fit.areas], axis=1)
        areas.insert(2, "comment", described["note"], allow_duplicates=True)
        details = pd.DataFrame(
            {
                "volume": self.fit.areas.to_numpy().ravel(),
                "volume_sd": self.fit.volume_sd.to_numpy().ravel(),
                "flags": words_of_flags(self.fit.flags.to_numpy().ravel()),
            },
            pd.MultiIndex.from_product(self.fit.areas.axes, names=["id", "run"]),
        )
        with output_folder(folder) as place:
            write_table(areas.reset_index(), place / "areas.csv")
            write_table(details.reset_index(), place / "area_details.csv")
            write_msp(self.fit.spectra + self.fit.background, place / "spectra.msp")
            write_table(self.fit.diagnostics, place / "diagnostics.csv")
            if self.calibration:
                self.calibration.write(place)


def check_folder(folder: str | Path) -> None:
    """Refuse a folder in which the results would replace a study's files, or the user's."""
    if (Path(folder) / "features.csv").exists():
        raise GcxgcError(f"{folder}: holds a study. Choose a folder of its own for this region.")
    has_calibration = any((Path(folder) / name).exists() for name in CALIBRATION_FILES)
    require_own_files(folder, FILES if has_calibration else FILES[: -len(CALIBRATION_FILES)])


def quantify(
    runs: Study | Mapping[str, Chromatogram],
    region: Region,
    design: Design | None = None,
    method: Method | None = None,
    *,
    absent: Absent | None = None,
    progress: Progress = no_progress,
) -> Quantitation:
    """Deconvolve a region over several runs, and calibrate the resolved areas.

    In a study the region and the compounds are in the reference's retention times, and the
    region follows each run's alignment. Areas are calibrated after the study's internal
    standard and drift correction.
    With the model mcr, compounds are held at zero in the design's blanks, in standards whose
    concentration of them is 0, and in the runs that `absent` gives for a compound's number.

    Parameters
    ----------
    runs : Study, or mapping of str to Chromatogram
        A study, or folded runs by name that need no alignment.
    region : Region
        The part of the map, in minutes and seconds.
    design : Design, optional
        The runs that take part, with their blanks and standards. None takes all runs.
    method : Method, optional
        Its section `joint` is used. None gives the study's method, or the defaults.
    absent : mapping of int to collection of str, optional
        For a compound's number, the runs that are known to lack it. None by default.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Quantitation
        `fit.areas` is compounds × runs, in signal × seconds. `calibration` is None without
        standards. `write(folder)` saves the tables.

    Examples
    --------
    >>> chrom = gc.fold(gc.read(gc.sample_path()))
    >>> region = gc.Region.rectangle((14.6, 15.1), (2.4, 2.9))
    >>> list(gc.quantify({"a": chrom, "b": chrom}, region).fit.areas)
    ['a', 'b']
    """
    method = method or (runs.method if isinstance(runs, Study) else Method())
    names = runs.run_names if isinstance(runs, Study) else list(runs)
    if design is not None:
        design = design.matched(names, failed=runs.failures if isinstance(runs, Study) else ())
        names = design.runs
    standards = design if design is not None and has_standards(design) else None
    if standards:
        check_standards(standards)
    if isinstance(runs, Study):
        regions = {name: runs.region_in(name, region) for name in names}
        opened = _opened(runs, names, part_of(progress, 0, 0.3))
    else:
        regions, opened = dict.fromkeys(names, region), [(name, runs[name]) for name in names]

    def chain(areas: Areas) -> Chain:
        if not isinstance(runs, Study):
            return Chain(areas, design, StudySettings(), weighting=method.joint.weighting)
        standard = runs.treatment.chain("volume").standards
        standard = standard and standard.in_runs(areas.runs)
        return Chain(areas, design, runs.method.study, standard, weighting=method.joint.weighting)

    def known_absent(areas: pd.DataFrame) -> Absent:
        lacking = {number: set(listed) for number, listed in (absent or {}).items()}
        for number, run in _zero_standards(chain(Areas.of(areas)).calibration):
            lacking.setdefault(number, set()).add(run)
        return lacking

    is_mcr = method.joint.model == "mcr"
    fit = deconvolve_runs(
        opened,
        regions,
        method,
        blanks=list(design.roles.index[design.roles == "blank"]) if design and is_mcr else (),
        absent=known_absent if is_mcr else absent,
        progress=part_of(progress, 0.3, 1),
    )
    if isinstance(runs, Study) and fit.spectra:
        fit = replace(fit, compounds=_in_reference_time(runs, fit.compounds))
    found = chain(Areas.of(fit.areas, fit.flags.to_numpy()))
    calibration = found.calibration if fit.spectra else None
    notes = [*fit.warnings, *(found.notes if standards and fit.spectra else ())]
    for number, own in zip(found.areas.ids, found.areas.flags, strict=True):
        if saturated := listed(np.array(names)[own & Flag.SATURATED > 0]):
            notes.append(f"Compound {number} is saturated in {saturated}.")
    return Quantitation(fit, calibration, (*(design.notes if design else ()), *map(warned, notes)))


def _opened(
    study: Study, names: list[str], progress: Progress
) -> Iterable[tuple[str, Chromatogram]]:
    for done, name in enumerate(names):
        part = part_of(progress, done / len(names), (done + 1) / len(names))
        yield name, study.chromatogram(name, part)


def _in_reference_time(study: Study, compounds: pd.DataFrame) -> pd.DataFrame:
    places = [
        study.run(c.run).warp.to_reference(c.rt1_min, c.rt2_s) for c in compounds.itertuples()
    ]
    rt1_min, rt2_s = np.array(places, dtype=float).T
    times_s = times_at(rt1_min, rt2_s, study.period_s, study.phase_s)
    rt1_min, rt2_s = retention_times(times_s, study.period_s, study.phase_s)
    return compounds.assign(rt1_min=rt1_min, rt2_s=rt2_s)


def _zero_standards(calibration: Calibration | None) -> list[tuple[int, str]]:
    """The standards that lack a named analyte which is known to be one compound."""
    if calibration is None:
        return []
    table = calibration.concentrations
    is_known = (table["analyte"] != "") & (table.groupby("analyte")["id"].transform("nunique") == 1)
    zeros = table[is_known & table["is_standard"] & (table["nominal"] == 0)]
    return list(zip(zeros["id"], zeros["run"], strict=True))
