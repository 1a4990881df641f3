"""The public interface as plain data: names, parameters, flags and table columns.

Each tests/stored/version_N/interface.json is what `describe` gave with that release on the path.
"""

import inspect
import re
import tempfile
import warnings
from dataclasses import is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import napari_gcxgc as gc
from napari_gcxgc.cli.app import app, main

VERSION_1 = Path(__file__).parents[1] / "stored" / "version_1"
RUN = VERSION_1 / "simulated.cdf"

_DESIGN = "run,group,time,role,concentration\n" + "".join(
    f"r{n},{'ab'[n % 2]},{n // 2},standard,{n + 1}\n" for n in range(8)
)


def describe():
    """Return lists by title. A later version may add titles, and add to the end of a list."""
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", gc.GcxgcWarning)
        found = _flags() | _files(Path(scratch))
        for name in gc.__all__:
            found |= _entries(f"gc.{name}", getattr(gc, name))
        for title, (result, attributes) in _results(Path(scratch)).items():
            for attribute in attributes.split():
                found |= _entries(f"{title}.{attribute}", getattr(result, attribute))
    return found


def _entries(title, thing):
    if isinstance(thing, pd.DataFrame):
        return {title: list(map(str, thing.columns))}
    if isinstance(thing, type) and issubclass(thing, Exception):
        return {f"{title} is a {base.__name__}": [] for base in thing.__mro__}
    if not callable(thing):
        return {title: []}
    parameters = inspect.signature(thing).parameters.values()
    found = {title: [_text(p) for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]}
    named = (p for p in parameters if p.kind is not p.POSITIONAL_OR_KEYWORD)
    found |= {f"{title}(*, {_text(parameter)})": [] for parameter in named}
    if isinstance(thing, type):
        for parameter in parameters:
            choices = re.findall(r"'([^']+)'", str(parameter.annotation).partition("Literal")[2])
            found |= {f"{title}({parameter.name}={choice})": [] for choice in choices}
        for name in (name for name in dir(thing) if not name.startswith("_")):
            found |= _entries(f"{title}.{name}", getattr(thing, name))
    elif title.endswith("().to_frame"):
        found |= _entries(f"{title}()", thing())
    return found


def _text(parameter):
    default = parameter.default
    if default is parameter.empty:
        return "**" if parameter.kind is parameter.VAR_KEYWORD else parameter.name
    is_object = callable(default) or is_dataclass(default) or "factory" in repr(default)
    return f"{parameter.name}={'...' if is_object else default}"


def _results(folder):
    """Return what each call gives, with the attributes that the manual names."""
    run = gc.read(RUN)
    chrom = gc.fold(run, 2.0)
    peaks = gc.detect_peaks(chrom)
    top = peaks.to_frame().sort_values("volume").iloc[-1]
    region = gc.Region.rectangle(top.rt1_min + np.array([-0.15, 0.15]), (0.1, 1.9))
    compounds = gc.deconvolve(chrom, region)
    scans = run.times.searchsorted(60 * top.rt1_min + top.rt2_s + np.array([-0.4, 0.4]))
    slabs = [run.spectra(scans[0] + shift, scans[1] + shift) for shift in range(3)]
    library = gc.read_library(gc.sample_path("simulated_library.msp"))
    features, design = gc.read_features(folder / "f.csv"), gc.read_design(folder / "design.csv")
    study = gc.open_study(folder / "study")
    return {
        "read()": (run, "times signal channels spectra ion_trace clock"),
        "fold()": (chrom, "image ion rt1_min rt2_s run"),
        "detect_peaks()": (peaks, "to_frame"),
        "resolution()": (
            gc.resolution(chrom, peaks),
            "pairs per_peak summary trajectories profile",
        ),
        "deconvolve()": (compounds, "to_frame spectra warnings diagnostics set_aside"),
        "deconvolve().diagnostics": (compounds.diagnostics, "explained_variance"),
        "mcr()": (gc.mcr(slabs[0], 1), "n_components profiles spectra"),
        "parafac2()": (gc.parafac2(slabs, 1), "spectra areas n_components core_consistency"),
        "read_library()": (library, "problems"),
        "read_library()[0]": (library[0], "name mz intensity"),
        "analyse()": (gc.analyse(RUN), "to_frame merge split add delete annotate"),
        "open_study()": (study, "features summary volumes marks aligned_image reference_map run"),
        "open_study().run().warp": (study.run("run_002").warp, "to_run"),
        "screen()": (gc.screen(features, design, "fisher"), "table summary"),
        "pca()": (gc.pca(features, design), "scores loadings explained"),
        "calibrate()": (gc.calibrate(features, design), "lines concentrations"),
    }


def _flags():
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        found[f"gcxgc {name}"] = [f"{p.nargs} values" for p in arguments]
        for option in (p for p in command.params if p not in arguments):
            for flag in (*option.opts, *option.secondary_opts):
                found[f"gcxgc {name} {flag}"] = ["switch" if option.is_flag else "value"]
            if not option.required:
                found[f"gcxgc {name} may lack {option.opts[0]}"] = []
    return found


def _files(folder):
    """Run the commands, and return the headings of the tables that they write."""
    volumes = np.random.default_rng(0).lognormal(size=(12, 8)) + np.arange(1, 9)
    features = pd.DataFrame({"id": range(1, 13), "rt1_min": range(5, 17), "rt2_s": 1.0})
    features.join(pd.DataFrame(volumes).add_prefix("r")).to_csv(folder / "f.csv", index=False)
    (folder / "design.csv").write_text(_DESIGN, encoding="utf-8")
    runs = sorted(VERSION_1.glob("study_of_three/*.cdf"))
    screen = ["screen", folder / "f.csv", "--design", folder / "design.csv", "--by"]
    for command in (
        ["peaks", RUN, "-o", folder / "peaks.csv", "--pairs", folder / "pairs.csv"],
        ["deconvolve", RUN, "--region", "1.1:1.6,0.1:1.9", "-o", folder / "region"],
        ["study", *runs, "-o", folder / "study", "--workers", 1, "--period", 6],
        *([*screen, by, "-o", folder / f"{by}.csv"] for by in ("fisher", "trend")),
    ):
        assert main(list(map(str, command))) == 0, command
    tables = sorted(set(folder.rglob("*.csv")) - {folder / "f.csv", folder / "design.csv"})
    return {p.relative_to(folder).as_posix(): list(pd.read_csv(p).columns) for p in tables}
