"""Markers: crowded GC×GC-MS runs, in which twenty compounds differ between two groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.report import NO_SHARED_DATA, SHARED_DATA
from benchmarks.scenarios import extract
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.io.spectra.msp import read_library
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.spectrum import Spectrum

FOLD_CHANGE, SCATTER, SHIFT1_S, SHIFT2_S = 3.0, 0.15, 4.0, 0.05


@dataclass(frozen=True, eq=False)
class Markers:
    """The runs on disk, and what is in them.

    `truth` and `spectra` are those of an Extract with the usual amounts and no shift. `volumes` is
    compounds × runs, `shifts_s` is runs × the two dimensions, and `markers` are rows of `truth`.
    """

    paths: list[Path]
    design: Path
    is_treated: np.ndarray
    truth: pd.DataFrame
    spectra: Floats
    volumes: Floats
    shifts_s: Floats
    markers: Ints

    def truth_in(self, run: str) -> pd.DataFrame:
        """Return the truth at the retention times of one run."""
        first_s, second_s = self.shifts_s[[path.stem for path in self.paths].index(run)]
        centre_s = self.truth.centre_s + first_s
        rt1_min = np.rint(centre_s / extract.PERIOD_S) * extract.PERIOD_S / 60
        return self.truth.assign(rt1_min=rt1_min, rt2_s=self.truth.rt2_s + second_s)


def library() -> list[Spectrum]:
    """Return the real spectra that the compounds are given."""
    if not SHARED_DATA.is_dir():
        raise SystemExit(NO_SHARED_DATA)
    return list(read_library(SHARED_DATA / "spectra" / "massbank_ei_CC-BY.msp"))


def simulate_markers(
    library: Sequence[Spectrum],
    seed: int,
    folder: Path,
    n_runs: int = 12,
    count: int = 200,
    duration_min: float = 4.6,
) -> Markers:
    """Write the runs and their design. A tenth of the compounds are higher in every other run."""
    rng = np.random.default_rng([seed, 2])
    compounds = extract.draw_compounds(library, seed, count, duration_min)
    usual = extract.simulate_extract(compounds, seed, duration_min)
    truth = usual.truth.assign(centre_s=[compound.elution.rt1_s for compound in compounds])
    clear = np.flatnonzero(truth.clearness >= extract.CLEAR_FROM)
    markers, is_treated = rng.choice(clear, count // 10, replace=False), np.arange(n_runs) % 2 == 1
    amounts = rng.lognormal(0, SCATTER, (count, n_runs))
    amounts[np.ix_(markers, is_treated)] *= FOLD_CHANGE
    shifts_s = rng.uniform(-1, 1, (n_runs, 2)) * [SHIFT1_S, SHIFT2_S]
    paths = [folder / f"run{number:03}.cdf" for number in range(1, n_runs + 1)]
    for number, (path, own) in enumerate(zip(paths, rng.integers(2**31, size=n_runs), strict=True)):
        moved = extract.injected(compounds, own, amounts[:, number], *shifts_s[number])
        write_andi(extract.simulate_extract(moved, own, duration_min).run, path)
    design = folder / "design.csv"
    groups = np.where(is_treated, "treated", "control")
    pd.DataFrame({"run": [p.stem for p in paths], "group": groups}).to_csv(design, index=False)
    volumes = truth.volume.to_numpy()[:, None] * amounts
    return Markers(paths, design, is_treated, truth, usual.spectra, volumes, shifts_s, markers)


def rows_of(scenario: Markers, study) -> tuple[Ints, Floats]:
    """Return the row that finds each compound, or −1, and the best cosine that each row reaches."""
    spectra = extract.on_channels([study.table.spectra[row] for row in range(len(study.table))])
    truth = scenario.truth_in(study.reference)
    return extract.matches(truth, scenario.spectra, study.positions, spectra)


def score(scenario: Markers, study, discoveries: Sequence[int]) -> dict[str, float]:
    """Compare a study, and the ids of its discoveries, with the truth."""
    row_of, reached = rows_of(scenario, study)
    values, is_treated = study.volumes.to_numpy(), scenario.is_treated
    rows = row_of[scenario.markers][row_of[scenario.markers] >= 0]
    found = int(np.isin(rows + 1, discoveries).sum())
    folds = values[rows][:, is_treated].mean(axis=1) / values[rows][:, ~is_treated].mean(axis=1)
    is_clear = scenario.truth.clearness.to_numpy() >= extract.CLEAR_FROM
    measured = is_clear & (row_of >= 0)
    errors = np.abs(values[row_of[measured]] / scenario.volumes[measured] - 1)
    return {
        "rows": len(values),
        "found": found,
        "others": len(discoveries) - found,
        "with_row": float((row_of >= 0)[is_clear].mean()),
        "fold_change": float(np.median(folds)),
        "false": float((reached < 0.5).mean()),
        "median_error": float(np.nanmedian(errors)),
        "high_error": float(np.nanquantile(errors, 0.9)),
    }
