"""Damaged copies of good files, for every parser. Each must be read or refused with GcxgcError.

The tests try a few of each. For a longer search, in tests/:
python -m helpers.fuzzing SECONDS [TARGET...]
"""

import io
import json
import random
import re
import shutil
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import savemat

import napari_gcxgc as gc
from helpers import planted_run, run_files
from napari_gcxgc.io.runs.reading import looks_like_run
from napari_gcxgc.io.stored.project_file import read_project
from napari_gcxgc.io.tables.peak_tables import read_peak_table
from napari_gcxgc.model.annotations import Ladder
from napari_gcxgc.model.group import Group
from napari_gcxgc.model.project import KeptRegion, Project
from napari_gcxgc.model.settings.reading import MissingSettings
from napari_gcxgc.workflow import corrections
from napari_gcxgc.workflow.analysis import Analysis
from napari_gcxgc.workflow.projects import save_project

SLOW_S = 5.0
WORDS = [
    *(b"", b"-", b"0", b"-1", b"nan", b"inf", b"1e999", b"1e-999", b"1e30", b"9" * 400, b"1,5"),
    *(b'"', b",", b";", b"\t", b" ", b"\n", b"\r", b"\0", b":", b".", b"e", b"[", b"]", b"="),
    *(b"true", b"[]", b"{}", b"[[1]]", b"\xff\xfe", "²".encode(), "٣".encode(), b"1979-05-27"),
]
WIDE_NUMBERS = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"\0\0\0\1"]
JSON_VALUES = [None, True, -1, 0, 1e308, float("nan"), 10**400, "", "x", [], {}, [[]], [None]]
ANSWERS = {
    "rate_hz": 10,
    "start_s": 0,
    "time_unit": "s",
    "orientation": "rows",
    "matrix_period_s": 2,
    "decimal_mark": "comma",
    "function": 1,
}


def damaged_text(content, rng):
    words = re.split(rb"([\s,;:=]+)", content)
    for _ in range(rng.choice([1, 1, 2, 5, 30])):
        at = int(len(words) * rng.random() ** rng.choice([1, 4]))
        action = rng.randrange(6)
        if action < 3:
            words[at : at + action] = [rng.choice(WORDS)]
        elif action == 3:
            del words[at : at + rng.choice([1, 10, len(words)])]
        elif action == 4:
            words[at:at] = words[at : at + 20] * rng.choice([1, 50])
        elif words:
            old, new = words[at], rng.choice(WORDS)
            words = [new if word == old else word for word in words]
    return b"".join(words)


def damaged_bytes(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = int(len(content) * rng.random() ** rng.choice([1, 2]))
        action = rng.randrange(10)
        if action < 5:
            content[at : at + 1] = rng.randbytes(1)
        elif action < 9:
            content[at - at % 4 : at - at % 4 + 4] = rng.choice(WIDE_NUMBERS)
        else:
            del content[at:]
    return bytes(content)


def damaged_archive(content, rng):
    """Damage what is inside, since checksums would catch most damage to the archive itself."""
    if rng.random() < 0.1:
        return damaged_bytes(content, rng)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice([*entries, *["project.json"] * len(entries)])
    if name.endswith(".json"):
        owner = document = json.loads(entries[name])
        while True:
            key = rng.choice(list(owner) if isinstance(owner, dict) else range(len(owner)))
            if not (isinstance(owner[key], dict | list) and owner[key]) or rng.random() < 0.15:
                break
            owner = owner[key]
        owner[key] = rng.choice(JSON_VALUES)
        if rng.random() < 0.2:
            del owner[key]
        entries[name] = json.dumps(document)
    else:
        entries[name] = damaged_bytes(entries[name], rng)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, entry in entries.items():
            archive.writestr(name, entry)
    return packed.getvalue()


def use_run(path):
    """Read a run as a user would, answering its questions, and use all of it."""
    looks_like_run(path)
    answers = {}
    while True:
        try:
            run = gc.read(path, **answers)
            break
        except MissingSettings as question:
            assert not answers.keys() & set(question.missing), "asked again"
            answers |= {
                n: ANSWERS.get(n) or (question.choices.get(n) or [0])[0] for n in question.missing
            }
    assert run.clock.grid_s.size <= 21 * run.times.size
    if run.channels is not None:
        spectra = run.spectra(0, run.times.size)
        assert spectra.shape == (run.times.size, run.channels.size)
        assert np.allclose(run.ion_trace(run.channels[-1]), spectra[:, -1])


def written(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def text_runs(folder):
    times = np.round(7 + np.arange(60) / 600, 5)
    signal = np.round(900 + 800 * np.sin(np.arange(60) / 5), 2)
    trace = pd.DataFrame({"Time (min)": times, "FID (pA)": signal})
    spectra = pd.DataFrame(np.outer(signal, range(1, 10)), trace["Time (min)"], range(200, 218, 2))
    axes = spectra.set_axis(np.arange(60) / 10).set_axis(5 + np.arange(9) / 10, axis=1)
    texts = [
        "Sample 1\n\n" + trace.to_csv(index=False),
        trace.to_csv(sep=";", decimal=","),
        trace.to_string(index=False),
        trace.to_csv(index=False, decimal=",", header=False),
        trace["FID (pA)"].to_csv(index=False, header=False),
        spectra.to_csv(sep="\t"),
        spectra.to_csv(index=False, header=False),
        axes.to_csv(),
        axes.stack().rename_axis(["rt2_s", "rt1_min"]).to_csv(),
        trace.set_index(pd.to_timedelta(times, "min").round("ms"))["FID (pA)"].to_csv(),
        trace.T.to_csv(header=False),
        "".join(
            f"[Ch{n}]\n# of Points,60\nIntensity Multiplier,0.1\n{trace.to_csv(index=False)}"
            for n in (1, 2)
        ),
    ]
    return [written(folder, f"{n}.csv", text) for n, text in enumerate(texts)]


def andi_runs(folder):
    spectra, write = run_files.ms_variables(), run_files.write_netcdf
    trace = {"ordinate_values": np.ones(9), "actual_sampling_interval": 0.5, "actual_delay_time": 0}
    return [
        write(folder / "fixed.cdf", spectra, experiment_type="Centroided"),
        write(folder / "records.cdf", spectra, records=("mass_values", "intensity_values")),
        write(folder / "wide.cdf", spectra, kind="NETCDF3_64BIT_DATA"),
        write(folder / "trace.cdf", trace, retention_unit="s"),
    ]


def other_runs(folder):
    matrix = np.arange(400.0).reshape(40, 10) % 7
    np.save(folder / "a.npy", matrix)
    savemat(folder / "a.mat", {"tic": matrix}, do_compression=True)
    savemat(folder / "b.mat", {"tic": matrix})
    savemat(folder / "c.mat", {"time": np.arange(40.0), "tic": matrix[:, 0]})
    return [
        *(folder / name for name in ("a.npy", "a.mat", "b.mat", "c.mat")),
        run_files.write_agilent_ms(folder / "a.ms"),
        run_files.write_agilent_ch(folder / "a.ch", 999 * np.arange(50) ** 3),
        run_files.write_agilent_uv(folder / "a.uv", run_files.SPECTRA),
    ]


def mzml_runs(folder):
    write = run_files.write_mzml
    return [write(folder / "a.mzML"), write(folder / "b.mzML", [], chromatogram=[1, 2, 3, 4])]


def libraries(folder):
    records = [
        "Name: a\nCAS#: 80-56-8\nRI: 937\nNum Peaks: 3\n41 10; 43 999;\n57 5\n\n",
        'NAME: b\nComments: "RI=1000"\nNum Peaks: 2\n41.05\t10.5 "C3H5"\n43.1\t100\n\n',
        "Name: c\nNum peaks: 2\n(41 10) (43 20)\n",
    ]
    return [written(folder, "a.msp", "".join(records))]


def peak_tables(folder):
    blobs = "BlobID,Compound Name,Retention I (min),Retention II (sec),Peak Value,Volume\n"
    return [
        written(folder, "a.csv", blobs + '7,"1,2-x",9.0,2.81,55,1798077\n8,,9.5,1.5,5,17\n'),
        written(
            folder, "b.txt", 'Name\tR.T. (s)\tArea\tSpectra\nx\t"540 , 2.810"\t17\t41:1 43:2\n'
        ),
    ]


def methods(folder):
    changed = {"fold": {"period_s": 6}, "read": {"signal": "FID"}, "peaks": {"ions": [57, 71]}}
    gc.write_method(gc.Method().updated(changed), folder / "method.toml")
    return [folder / "method.toml"]


def projects(folder):
    chrom, result = planted_run.chromatogram(), planted_run.deconvolution([5, 6])
    chrom = replace(chrom, run=replace(chrom.run, path=written(folder, "run.cdf", "raw")))
    project = Project(
        gc.Method(),
        groups=(Group("alkanes", result.region),),
        ladder=Ladder((800, 900), (2.0, 4.5)),
        regions=(KeptRegion(result.region, result, accepted=True),),
    )
    work = Analysis(chrom, planted_run.detected(), project)
    work = work.with_project(corrections.annotate(work.curated, {1: {"name": "octane"}}))
    save_project(work.with_project(corrections.delete(work.curated, [2])), folder / "a.gcxgc")
    return [folder / "a.gcxgc"]


TARGETS = {
    "text": (text_runs, damaged_text, use_run),
    "andi": (andi_runs, damaged_bytes, use_run),
    "binary": (other_runs, damaged_bytes, use_run),
    "mzml": (mzml_runs, damaged_text, use_run),
    "msp": (libraries, damaged_text, lambda path: list(gc.read_library(path))),
    "peak-table": (peak_tables, damaged_text, read_peak_table),
    "method": (methods, damaged_text, gc.read_method),
    "project": (projects, damaged_archive, read_project),
}


def cases(target, folder, seed):
    """Yield without end a damaged file, and a call that raises if its parser misbehaves."""
    make_samples, damage, use = TARGETS[target]
    samples, rng = make_samples(folder), random.Random(seed)

    def check(path, *refusals):
        with warnings.catch_warnings(), suppress(*refusals):
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", RuntimeWarning)
            use(path)

    for sample in samples:
        check(sample)
    while True:
        sample = rng.choice(samples)
        path = folder / f"damaged{sample.suffix}"
        path.write_bytes(damage(sample.read_bytes(), rng))
        yield path, lambda path=path: check(path, gc.GcxgcError)


def search(target, seconds):
    folder, seen = Path(tempfile.mkdtemp(prefix=f"fuzz-{target}-")), set()
    print(f"{target}: files are in {folder}", flush=True)
    end = time.monotonic() + seconds
    for number, (path, check) in enumerate(cases(target, folder, time.time_ns())):
        start = time.process_time()
        try:
            check()
            assert time.process_time() - start < SLOW_S, "slow"
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (key := (place.filename, place.lineno)) not in seen:
                seen.add(key)
                kept = shutil.copy(path, path.with_stem(str(number)))
                print(kept, *traceback.format_exception(error, limit=-3), flush=True)
        if time.monotonic() > end:
            print(f"{target}: {number + 1} files, {len(seen)} faults")
            return bool(seen) or shutil.rmtree(folder)


if __name__ == "__main__":
    faults = [search(target, float(sys.argv[1])) for target in sys.argv[2:] or TARGETS]
    sys.exit(any(faults))
