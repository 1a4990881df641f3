"""Ranking the features of a study by a group difference, a trend, a kinetic course or a dose."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import listed, warned
from napari_gcxgc.model.progress import Progress, no_progress, part_of
from napari_gcxgc.model.settings.screening import ScreenSettings
from napari_gcxgc.quantify.areas import UNRELIABLE, flags_of_words
from napari_gcxgc.study.features.limits import lowered, upper_limits
from napari_gcxgc.study.screening import statistics
from napari_gcxgc.study.screening.data import Course, StudyValues, arrange, column_name
from napari_gcxgc.study.screening.kinetics import FEWEST_KINETIC_TIMES, KineticFits, KineticModel

Kind = Literal["fisher", "trend", "kinetic", "dose"]
Columns = dict[str, Any]

_NEEDED = {"fisher": ["group"], "trend": ["time"], "kinetic": ["time"], "dose": ["dose", "time"]}
_COURSE_COLUMNS = ("subject", "group", "dose")
# The paper's limits for a smooth profile and for a good fit.
_SMOOTH_RHO, _FITTING_P = 0.6, 0.05
_HIGHEST_FOLD = 1e4
_ON_LIMITS = "the difference rests on upper limits"


@dataclass(frozen=True, eq=False)
class Screening:
    """The ranked features, as `screen` gives them.

    Attributes
    ----------
    table : DataFrame
        A row for each feature, best first, with the columns of ranked.csv.
    summary : str
        How many features are discoveries, in a sentence.
    notes : tuple of str
        What you were warned of.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("features.csv").write_text("id,a,b,c,d\\n1,5,6,6,5\\n2,9,11,29,31")
    >>> _ = Path("groups.csv").write_text("run,group\\na,control\\nb,control\\nc,fed\\nd,fed")
    >>> ranked = gc.screen(gc.read_features("features.csv"), gc.read_design("groups.csv"), "fisher")
    >>> ranked.table.id.tolist()
    [2, 1]
    """

    by: Kind
    table: pd.DataFrame
    data: StudyValues
    ids: pd.Index
    settings: ScreenSettings
    notes: tuple[str, ...]

    @property
    def summary(self) -> str:
        tested = int(self.table["p"].notna().sum())
        untested = len(self.table) - tested
        marks = self.table.get("filtered_by", pd.Series(dtype=str)).fillna("")
        filtered = int(((marks != "") & self.table["discovery"]).sum())
        is_flagged = flags_of_words(self.table["flags"]) & UNRELIABLE > 0
        flagged = int((is_flagged & self.table["discovery"]).sum())
        remarks = (
            (filtered, "of them fail{} the blank or QC filter"),
            (flagged, "of them rest{} on flagged values"),
            (untested, "could not be tested and come{} last"),
        )
        return (
            f"{int(self.table['discovery'].sum())} of {tested} features are discoveries at a "
            f"false discovery rate of {100 * self.settings.fdr:g} %."
        ) + "".join(f" {n} {text.format('s' * (n == 1))}." for n, text in remarks if n)

    def by_run(self, feature_id: Any) -> pd.DataFrame:
        """Return the design with one feature's `value` in each run."""
        return self.data.design.table.assign(value=self.data.values[self.ids.get_loc(feature_id)])

    def over_time(self, feature_id: Any) -> list[tuple[Course, Floats | None]]:
        """Return one feature's courses, each with its kinetic fit as rows of times and values."""
        rows = [self.ids.get_loc(feature_id)]
        one = StudyValues(self.data.values[rows], self.data.design, self.data.n_missing[rows])
        courses = one.courses(["dose"] if self.by == "dose" else _COURSE_COLUMNS, 1)
        if self.by != "kinetic":
            return [(course, None) for course in courses]
        model = _kinetic_model(courses, self.settings)
        times = [np.linspace(course.times[0], course.times[-1], 200) for course in courses]
        return [
            (course, np.stack([fine, model.fit(course.times, course.profiles).curves(fine)[0]]))
            for course, fine in zip(courses, times, strict=True)
        ]


def screen(
    features: pd.DataFrame,
    design: Design,
    by: Kind,
    settings: ScreenSettings | None = None,
    *,
    progress: Progress = no_progress,
) -> Screening:
    """Rank the rows of a feature table by what a design says about the runs.

    Parameters
    ----------
    features : DataFrame
        A table with `id` and one column of volumes a run, as `Study.named_features` or
        `read_features` give it. Its times, `name`, `filtered_by` and `flags` are passed on.
        Values in the runs that `upper_limit_in` names cannot make a discovery.
    design : Design
        Each run's group, or its time and dose. Blanks, QCs and standards are left out.
    by : {"fisher", "trend", "kinetic", "dose"}
        "fisher" finds differences between groups, "trend" smooth changes over time, "kinetic"
        a rise and fall after a dose, and "dose" one course at all doses.
    settings : ScreenSettings, optional
        None gives the defaults.
    progress : callable, optional
        Called with the fraction done and a few words. It stops the work if it raises.

    Returns
    -------
    Screening
        `table` has a row a feature, best first: each kind's own statistics, then `p`, `fdr`
        (the lowest false discovery rate at which the feature is a discovery), `discovery`,
        `n_missing` and `note`. "fisher" adds the groups' means and the fold change.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("features.csv").write_text("id,a,b,c,d\\n1,9,11,29,31\\n2,5,6,6,5")
    >>> _ = Path("groups.csv").write_text("run,group\\na,control\\nb,control\\nc,fed\\nd,fed")
    >>> ranked = gc.screen(gc.read_features("features.csv"), gc.read_design("groups.csv"), "fisher")
    >>> ranked.table.fold_change.round(1).tolist()
    [3.0, 1.0]
    """
    settings = settings or ScreenSettings()
    if by not in _NEEDED:
        raise GcxgcError(f"by must be one of {', '.join(_NEEDED)}, not {by!r}.")
    data = arrange(features, design, _NEEDED[by], settings)
    notes = data.notes
    others = [*lowered(data.values, upper_limits(features, data.design.runs))]
    steps = np.linspace(0, 1, len(others) + 2)
    (columns, details), *tests = (
        _tested(by, replace(data, values=values), settings, part_of(progress, *steps[i : i + 2]))
        for i, values in enumerate([data.values, *others])
    )
    if by == "fisher":
        details |= _fold_changes(details, data.design, design, settings)
        if settings.logarithm:
            details |= {
                name: 10**mean for name, mean in details.items() if name.startswith("mean_")
            }
        notes += _repeated_subjects(data.design)
    measured_p = columns["p"]
    for other, _ in tests:
        columns = _weaker(columns, other)
    fdr = statistics.false_discovery_rates(columns["p"])
    untested = np.where(np.isnan(fdr), "not tested: flat, or too few values", "")
    is_undone = (fdr > settings.fdr) & (columns["p"] > measured_p)
    is_undone &= statistics.false_discovery_rates(measured_p) <= settings.fdr
    note = np.where(is_undone, _ON_LIMITS, details.pop("note", ""))
    verdict = {"fdr": fdr, "discovery": fdr <= settings.fdr, "n_missing": data.n_missing}
    verdict["note"] = np.where(note == "", untested, note)
    known = features[[c for c in ("id", "rt1_min", "rt2_s", "name") if c in features]]
    table = known.reset_index(drop=True).join(pd.DataFrame(columns | verdict | details))
    if "filtered_by" in features:
        table["filtered_by"] = features["filtered_by"].to_numpy()
    table["flags"] = features["flags"].fillna("").to_numpy() if "flags" in features else ""
    ranking = next(iter(columns))
    table = table.sort_values(["p", ranking], ascending=[True, False], ignore_index=True)
    table.insert(1, "rank", np.arange(1, len(table) + 1))
    return Screening(by, table, data, pd.Index(features["id"]), settings, notes)


def _tested(
    by: Kind, data: StudyValues, settings: ScreenSettings, progress: Progress
) -> tuple[Columns, Columns]:
    """Return the statistics of the test, and the columns that describe the values."""
    if by == "fisher":
        return _fisher(data)
    if by == "kinetic":
        return _kinetic(data, settings, progress)
    return (_trend if by == "trend" else _dose)(data, progress)


def _weaker(columns: Columns, other: Columns) -> Columns:
    """Return for each tested feature the statistics with the larger p. Flat values have p = 1."""
    other = other | {"p": np.nan_to_num(other["p"], nan=1.0)}
    is_weaker = other["p"] > columns["p"]
    return {name: np.where(is_weaker, other[name], own) for name, own in columns.items()}


def _fisher(data: StudyValues) -> tuple[Columns, Columns]:
    table, name = data.design.table, data.design.name
    groups, labels = pd.factorize(table["group"])
    if len(labels) < 2:
        raise GcxgcError(f"{name}: all runs are in the group {labels[0]!r}; two groups are needed.")
    if (alone := np.bincount(groups) < 2).any():
        raise GcxgcError(
            f"{name}: the group {listed(labels[alone])} has only one run "
            f"({listed(table.index[alone[groups]])}); each group needs two or more."
        )
    ratio, p, means = statistics.fisher_ratios(data.values, groups)
    details: Columns = {f"mean_{label}": means[:, i] for i, label in enumerate(labels)}
    absent = np.isnan(means)
    details["note"] = np.array(
        [f"no value in {', '.join(labels[row])}" if row.any() else "" for row in absent], dtype=str
    )
    return {"fisher_ratio": ratio, "p": p}, details


def _fold_changes(means: Columns, used: Design, given: Design, settings: ScreenSettings) -> Columns:
    """Each feature's mean in the group that differs most from the control, over the control's."""
    present = set(used.table["group"])
    labels = [label for label in dict.fromkeys(given.table["group"]) if label in present]
    wanted = (settings.control or "control").casefold()
    control = next((label for label in labels if label.casefold() == wanted), None)
    if control is None and settings.control:
        raise GcxgcError(f"{used.name}: has no group {settings.control!r}, only {listed(labels)}.")
    labels.sort(key=lambda label: label != control)
    logs = np.column_stack([means[f"mean_{label}"] for label in labels])
    if not settings.logarithm:
        # A group without the compound gets a large and finite fold change.
        least = np.fmax.reduce(logs, axis=1, keepdims=True) / _HIGHEST_FOLD
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log10(np.where(least > 0, np.maximum(logs, least), np.nan))
    changes = logs[:, 1:] - logs[:, :1]
    most = np.nan_to_num(np.abs(changes), nan=-1).argmax(axis=1)
    fold = 10 ** changes[np.arange(len(changes)), most]
    compared = np.array([f"{label} / {labels[0]}" for label in labels[1:]])
    return {
        "fold_change": fold,
        "log2_fold_change": np.log2(fold),
        "fold_change_of": compared[most],
    }


def _repeated_subjects(design: Design) -> tuple[str, ...]:
    table = design.table
    if (
        "subject" not in table
        or not table[table["subject"] != ""].duplicated(["group", "subject"]).any()
    ):
        return ()
    message = (
        f"{design.name}: some subjects have several runs in a group. The Fisher ratio takes runs "
        "as independent, so its p-values and false discovery rates are too low."
    )
    return (warned(message),)


def _trend(data: StudyValues, progress: Progress) -> tuple[Columns, Columns]:
    courses = data.courses(_COURSE_COLUMNS, statistics.FEWEST_TIMES)
    series = [statistics.usable(course.profiles) for course in courses]
    rho = np.array([statistics.autocorrelation(profiles) for profiles in series])
    times = _all_times(courses)
    places = [np.searchsorted(times, course.times) for course in courses]
    score = statistics.trend_score(series, places)
    p = statistics.permutation_p(
        score,
        lambda rng: statistics.trend_score(
            [statistics.shuffled_in_time(s, rng) for s in series], places
        ),
        progress,
    )
    columns = {"score": score, "rho": statistics.mean_of_present(rho, axis=0)}
    columns |= {"n_subjects": np.isfinite(rho).sum(0), "n_smooth": (rho > _SMOOTH_RHO).sum(0)}
    details = {column_name("rho", c.label): rho[i] for i, c in enumerate(courses) if c.label}
    return columns | {"p": p}, details


def _all_times(courses: list[Course]) -> Floats:
    return np.unique(np.concatenate([course.times for course in courses]))


def _kinetic_model(courses: list[Course], settings: ScreenSettings) -> KineticModel:
    return KineticModel(_all_times(courses), settings.kinetic_offset)


def _kinetic(
    data: StudyValues, settings: ScreenSettings, progress: Progress
) -> tuple[Columns, Columns]:
    courses = data.courses(_COURSE_COLUMNS, FEWEST_KINETIC_TIMES)
    model = _kinetic_model(courses, settings)
    series = [(c.times, statistics.usable(c.profiles, FEWEST_KINETIC_TIMES)) for c in courses]
    fits: list[KineticFits] = []
    for course in courses:
        progress(0.5 * len(fits) / len(courses), "Fitting")
        fits.append(model.fit(course.times, course.profiles))
    score = model.score(series)
    p = statistics.permutation_p(
        score,
        lambda rng: model.score([(t, statistics.shuffled_in_time(s, rng)) for t, s in series]),
        part_of(progress, 0.5, 1.0),
    )

    def median(name: str) -> Floats:
        return pd.DataFrame([getattr(fit, name) for fit in fits]).median().to_numpy()

    fit_p = np.array([fit.p for fit in fits])
    rho = np.array([statistics.autocorrelation(profiles) for _, profiles in series])
    columns = {"score": score, "r": median("r"), "p_correlation": median("p")}
    columns |= {"rho": statistics.mean_of_present(rho, axis=0)}
    columns |= {"n_subjects": np.isfinite(fit_p).sum(0), "n_fitting": (fit_p < _FITTING_P).sum(0)}
    details = {name: median(name) for name in ("amplitude", "ka", "ke", "t0", "offset")}
    return columns | {"p": p}, details


def _dose(data: StudyValues, progress: Progress) -> tuple[Columns, Columns]:
    courses = data.courses(["dose"], statistics.FEWEST_TIMES)
    name = data.design.name
    if len(courses) < 2:
        raise GcxgcError(f"{name}: all runs have the {courses[0].label}; two doses are needed.")
    times, sampled = np.unique(np.concatenate([c.times for c in courses]), return_counts=True)
    matrices = np.full((len(data.values), len(courses), times.size), np.nan)
    for row, course in enumerate(courses):
        columns = np.searchsorted(times, course.times)
        if (shared := (sampled[columns] > 1).sum()) < statistics.FEWEST_TIMES:
            raise GcxgcError(
                f"{name}: too few time points: {course.label} shares {shared} with the other "
                f"doses, where {statistics.FEWEST_TIMES} are needed."
            )
        matrices[:, row, columns] = course.profiles
    matrices = statistics.usable(matrices)
    explained, rho = statistics.local_pca(matrices)
    score = statistics.dose_score(matrices)
    p = statistics.permutation_p(
        score,
        lambda rng: statistics.dose_score(statistics.shuffled_between_doses(matrices, rng)),
        progress,
    )
    return {"score": score, "explained_variance": explained, "rho": rho, "p": p}, {}
