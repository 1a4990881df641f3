"""The bundled samples: a fuel-like GC×GC-MS run, FID runs, their answers, a library, a template."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_gcxgc.io import samples
from napari_gcxgc.io.outputs import output_folder
from napari_gcxgc.io.runs.andi.writer import write_andi
from napari_gcxgc.io.spectra.msp import write_msp
from napari_gcxgc.io.stored.template_file import write_template
from napari_gcxgc.io.tables.writing import write_table
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.spectrum import Spectrum
from napari_gcxgc.model.template import Template
from napari_gcxgc.peaks.detection import detect_peaks
from napari_gcxgc.processing.folding import fold
from napari_gcxgc.registration.peak_list import list_peaks
from napari_gcxgc.registration.placement import landmarks
from napari_gcxgc.simulate import fuel
from napari_gcxgc.simulate.ms import render_ms
from napari_gcxgc.simulate.shapes import Elution, streak
from napari_gcxgc.simulate.spectra import BLEED, CARRIER_GAS, CHANNELS, FRAGMENTS, on_channels
from napari_gcxgc.simulate.trace import Simulation, render_trace, scan_times

_PERIOD_S = 4.0
_START_S = 300.0
_DURATION_MIN = 16.0


@dataclass(frozen=True)
class _Series:
    name: str
    carbons: range
    index_offset: float  # retention index minus 100 × carbons
    rt2_s: float
    isomers: int
    volume: float


_SERIES = (
    _Series("n-alkane", range(9, 19), 0, 0.95, 3, 30_000),
    _Series("alkylcyclohexane", range(9, 18), 38, 1.3, 2, 7_000),
    _Series("2-ketone", range(7, 16), 192, 1.75, 0, 4_000),
    _Series("methyl ester", range(7, 15), 322, 1.62, 0, 9_000),
    _Series("1-alcohol", range(7, 16), 268, 1.98, 0, 4_000),
    _Series("alkylbenzene", range(9, 18), 58, 2.35, 3, 12_000),
    _Series("alkylnaphthalene", range(10, 17), 185, 3.45, 3, 14_000),
)

# A host, and the compound that hides in it, with its offset in the two dimensions (s).
_COELUTIONS = (
    ("methyl ester C10", "2-ketone", 11, 2.5, 0.05),
    ("alkylbenzene C14", "1-alcohol", 12, -3.0, 0.06),
    ("alkylbenzene C14", "methyl ester", 11, 3.0, -0.05),
    ("alkylnaphthalene C12", "alkylbenzene", 13, 1.0, 0.12),
)

# The runs of a sequence last from 11.0 to 13.4 min, so that a tutorial's study is soon done.
_SEQUENCE_SCANS, _SEQUENCE_RT1_S = slice(18_000, 25_200), (675.0, 790.0)
_MARKERS = {"2-ketone C11 co-eluting isomer": 3.0, "1-alcohol C10": 2.0, "alkylbenzene C12": 0.4}
_ANALYTE, _ANALYTE_VOLUME_PER_MG_L = "alkylbenzene C12", 1500.0
_STANDARDS_MG_L, _UNKNOWNS_MG_L = (1.0, 2.0, 5.0, 10.0, 20.0), (3.0, 12.0)


@dataclass(frozen=True, eq=False)
class _Compound:
    name: str
    series: str
    elution: Elution
    spectrum: Floats


def _elution(index: float, rt2_s: float, volume: float, rng: np.random.Generator) -> Elution:
    rt2_s *= 1 + 0.00019 * (index - 900)
    sigma2_s = 0.028 + 0.009 * rt2_s
    return Elution(
        rt1_s=_START_S + 70 + 0.93 * (index - 900),
        rt2_s=rt2_s,
        volume=volume * rng.lognormal(0, 0.5) * np.exp(-(((index - 1300) / 520) ** 2)),
        sigma1_s=rng.uniform(0.65, 0.9) * _PERIOD_S,
        sigma2_s=sigma2_s,
        tail_s=rng.uniform(0.2, 0.8) * sigma2_s,
        drift_s=-0.006 * rt2_s,
    )


def _compounds(rng: np.random.Generator) -> list[_Compound]:
    compounds = {}
    for series in _SERIES:
        for carbons in series.carbons:
            fragments = FRAGMENTS[series.name](carbons)
            for isomer in range(series.isomers + 1):
                if isomer and series.name == "alkylnaphthalene" and carbons - 10 < isomer:
                    continue
                # Branched isomers elute a little earlier in both dimensions: roof tiles.
                index = 100 * carbons + series.index_offset - isomer * rng.uniform(18, 23)
                rt2_s = series.rt2_s * (1 - 0.035 * isomer)
                elution = _elution(index, rt2_s, series.volume * 0.42**isomer, rng)
                name = f"{series.name} C{carbons}"
                if isomer:
                    name = f"{name.removeprefix('n-')} isomer {isomer}"
                spectrum = on_channels(fragments, rng if isomer else None)
                compounds[name] = _Compound(name, series.name, elution, spectrum)
    for host_name, series_name, carbons, later1_s, later2_s in _COELUTIONS:
        host = compounds[host_name].elution
        hidden = replace(
            host,
            rt1_s=host.rt1_s + later1_s,
            rt2_s=host.rt2_s + later2_s,
            volume=host.volume * rng.uniform(0.4, 0.8),
        )
        name = f"{series_name} C{carbons} co-eluting isomer"
        spectrum = on_channels(FRAGMENTS[series_name](carbons), rng)
        compounds[name] = _Compound(name, series_name, hidden, spectrum)
    return sorted(compounds.values(), key=lambda compound: compound.elution.rt1_s)


def _ms_run(
    compounds: list[_Compound], rng: np.random.Generator, part: slice = slice(None)
) -> Simulation:
    times_s = scan_times(_DURATION_MIN, 50.0, _START_S)
    along = ((times_s - times_s[0]) / (times_s[-1] - times_s[0]))[part]
    times_s = times_s[part]
    bleed = (60 + 260 * along**2) * streak(times_s, _PERIOD_S, 0.5, 0.04) + 4 + 14 * along**3
    background = np.outer(bleed, on_channels(BLEED)) + 60 * on_channels(CARRIER_GAS)
    elutions = [compound.elution for compound in compounds]
    spectra = np.array([compound.spectrum for compound in compounds])
    return render_ms(elutions, spectra, CHANNELS, times_s, _PERIOD_S, rng, background=background)


def _fid_run(compounds: list[_Compound], rng: np.random.Generator) -> Simulation:
    elutions = [replace(c.elution, volume=c.elution.volume / 20) for c in compounds]
    return render_trace(elutions, scan_times(_DURATION_MIN, 100.0, _START_S), _PERIOD_S, rng)


def _library_entry(compound: _Compound) -> Spectrum:
    intensity = np.rint(999 * compound.spectrum / compound.spectrum.max())
    fields = {"Comments": "Simulated spectrum, not for identifying real compounds"}
    return Spectrum(CHANNELS[intensity > 0], intensity[intensity > 0], compound.name, fields)


def _write_diesel(folder: Path, seed: int) -> list[Path]:
    """Write a diesel, its true mass percent, and a template drawn before the drift."""
    earlier = detect_peaks(fold(fuel.simulate_fuel(seed).run, fuel.PERIOD_S))
    anchors = landmarks(list_peaks(earlier, None, None), fuel.PERIOD_S, 0.0)
    diesel = fuel.simulate_fuel(seed, drift=fuel.aged_column, noise_seed=1)
    truth = diesel.truth.groupby(["class", "carbons"], sort=False)["volume"].sum()
    factors = {(tile.compound_class, tile.carbon_number): tile.factor for tile in fuel.tiles()}
    truth = truth[list(factors)]
    mass = truth * np.array(list(factors.values()))
    run, template = folder / samples.DIESEL_RUN, folder / samples.DIESEL_TEMPLATE
    table = run.with_name(f"{run.stem}_truth.csv")
    write_andi(diesel.run, run, title="Simulated diesel")
    write_template(Template(fuel.PERIOD_S, fuel.tiles(), anchors=anchors), template)
    write_table(
        truth.to_frame().assign(mass_percent=100 * mass / mass.sum()).round(4).reset_index(), table
    )
    return [run, template, table]


def write_samples(folder: Path, seed: int = 0) -> list[Path]:
    """Write the sample runs, their answers, the library and the template; return the paths."""
    rng = np.random.default_rng(seed)
    compounds = _compounds(rng)
    labels = {"name": [c.name for c in compounds], "class": [c.series for c in compounds]}
    written = [folder / samples.LIBRARY]
    with output_folder(folder):
        write_msp([_library_entry(compound) for compound in compounds], written[0])
        for name, simulate in ((samples.MS_RUN, _ms_run), (samples.FID_RUN, _fid_run)):
            simulation = simulate(compounds, rng)
            path = folder / name
            truth_path = path.with_name(f"{path.stem}_truth.csv")
            write_andi(simulation.run, path, title="Simulated GCxGC run")
            write_table(simulation.truth.round(4).assign(**labels), truth_path)
            written += [path, truth_path]
        written += _write_diesel(folder, seed)
    return written


def write_sequences(folder: Path, seed: int = 0) -> list[Path]:
    """Write two sequences of short GC×GC-MS runs, and their designs; return the paths.

    In `comparison`, three compounds differ between two groups, and each scatters by 10 %.
    In `calibration`, only the analyte changes.
    """
    rng = np.random.default_rng(seed)
    first_s, last_s = _SEQUENCE_RT1_S
    compounds = [c for c in _compounds(rng) if first_s < c.elution.rt1_s < last_s]
    volumes = pd.Series({c.name: c.elution.volume for c in compounds})
    effects = pd.Series(_MARKERS).reindex(volumes.index, fill_value=1.0)
    samples_of = {
        f"{group}{number}": volumes * effect * rng.lognormal(0, 0.1, volumes.size)
        for group, effect in (("control", 1.0), ("treated", effects))
        for number in range(1, 6)
    }
    groups = pd.DataFrame({"run": list(samples_of), "group": [name[:-1] for name in samples_of]})
    levels = {f"standard{i}": level for i, level in enumerate(_STANDARDS_MG_L, 1)}
    standards = pd.Series(levels, name=f"concentration {_ANALYTE} (mg/L)")
    levels |= {f"unknown{i}": level for i, level in enumerate(_UNKNOWNS_MG_L, 1)}
    solutions = {
        name: volumes.mask(volumes.index == _ANALYTE, level * _ANALYTE_VOLUME_PER_MG_L)
        for name, level in levels.items()
    }
    written = []
    with output_folder(folder):
        for title, runs, design in (
            ("comparison", samples_of, groups),
            ("calibration", solutions, standards.reindex(levels).rename_axis("run").reset_index()),
        ):
            (folder / title).mkdir(exist_ok=True)
            for name, amounts in runs.items():
                run = _ms_run(_injected(compounds, amounts, rng), rng, _SEQUENCE_SCANS).run
                write_andi(run, folder / title / f"{name}.cdf", title="Simulated GCxGC run")
            write_table(design, folder / f"{title}.csv")
            written += [folder / title, folder / f"{title}.csv"]
    return written


def _injected(
    compounds: list[_Compound], volumes: pd.Series, rng: np.random.Generator
) -> list[_Compound]:
    """The compounds in other amounts, with the small shift of one injection."""
    shift1_s, shift2_s = rng.normal(0, [1.5, 0.02])
    return [
        replace(
            c,
            elution=replace(
                c.elution,
                rt1_s=c.elution.rt1_s + shift1_s,
                rt2_s=c.elution.rt2_s + shift2_s,
                volume=volumes[c.name],
            ),
        )
        for c in compounds
    ]
