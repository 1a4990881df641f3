import numpy as np
import pytest
from helpers.mcr import CHANNELS, ROWS, cosines, lopsided, sparse_spectra, three_compounds

import napari_gcxgc as gc
from benchmarks.scenarios.overlap import measured
from benchmarks.scenarios.rough import RoughElution
from napari_gcxgc.model.errors import Cancelled
from napari_gcxgc.model.settings.deconvolution import McrSettings

MIXTURE = three_compounds()
AMOUNTS = MIXTURE.profiles.sum(axis=0)


def assert_recovered(fit, scale=1.0, tolerance=0.04):
    assert fit.n_components == 3
    assert np.diag(cosines(fit.spectra, MIXTURE.spectra)).min() > 0.99
    np.testing.assert_allclose(fit.profiles.sum(axis=0), AMOUNTS * scale, rtol=tolerance)


@pytest.mark.parametrize(("rows", "scale"), [(ROWS, 1), (None, 1), (ROWS, 1e-12), (ROWS, 1e12)])
def test_recovers_shapes_that_the_model_lacks(rows, scale):
    fit = gc.mcr(MIXTURE.x * scale, rows_per_modulation=rows)
    assert_recovered(fit, scale)
    assert fit.warnings == ()
    assert fit.explained_variance > 0.998
    assert (fit.profiles >= 0).all() and (fit.spectra >= 0).all()


def test_is_deterministic_and_leaves_its_input_alone():
    x = MIXTURE.x.copy()
    first, second = gc.mcr(x, None, ROWS), gc.mcr(x, None, ROWS)
    assert (first.profiles == second.profiles).all() and (x == MIXTURE.x).all()


def test_baseline_and_bleed_are_kept_apart():
    rng = np.random.default_rng(1)
    scan = np.arange(len(MIXTURE.x))
    levels = np.column_stack([800 + scan, 2000 * np.exp(-0.5 * ((scan % ROWS - 30) / 4) ** 2)])
    background = levels @ sparse_spectra(2, rng)
    fit = gc.mcr(MIXTURE.x + rng.poisson(background), rows_per_modulation=ROWS)
    assert_recovered(fit)
    assert fit.background.sum() == pytest.approx(background.sum(), rel=0.03)
    assert {"baseline", "background: no peak"} == set(fit.set_aside)


def test_skew_of_a_scanning_instrument_is_no_compound():
    rng = np.random.default_rng(2)
    spectrum = sparse_spectra(1, rng)[0]
    late = [lopsided(3.4, 22 - delay, 2e6) for delay in np.linspace(0, 0.9, CHANNELS)]
    assert gc.mcr(rng.poisson(np.column_stack(late) * spectrum), None, ROWS).n_components == 1


@pytest.mark.parametrize("bend", [lambda x: x * (x > 25), lambda x: 4000 * np.tanh(x / 4000)])
def test_thresholds_and_saturation_are_no_compound(bend):
    rng = np.random.default_rng(3)
    x = measured(lopsided(3.4, 22, 60_000)[:, None], sparse_spectra(1, rng), rng).x
    assert gc.mcr(bend(x), None, ROWS).n_components == 1


def rough_mixture(seed):
    rng, scans = np.random.default_rng(seed), np.arange(12.0 * 100)
    profiles = np.zeros((scans.size, 2))
    for column, (modulation, scan, height) in zip(
        profiles.T, [(4, 40, 1e5), (5, 48, 5e3)], strict=True
    ):
        shape = RoughElution(100 * modulation, scan, 1, 70, 3.5, 0.15, 4, 0.15, 5, 0.4, 1.0, seed)
        reached, values = shape.sample(scans, 100)
        column[reached] = height * values / values.max()
    return measured(profiles, sparse_spectra(2, rng), rng)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("fault", ["threshold", "clipped", "bent", "dropouts"])
def test_rough_peaks_on_a_faulty_detector(fault, seed):
    mixture = rough_mixture(seed)
    x, top = mixture.x * (mixture.x >= 4), mixture.x.max()
    if fault == "clipped":
        x = np.minimum(x, top * 2 / 3)
    elif fault == "bent":
        x = top * np.tanh(1.3 * x / top) / 1.3
    elif fault == "dropouts":
        x[x > 0.85 * top] = 0
    fit = gc.mcr(x, None, 100)
    errors = fit.profiles.sum(axis=0) - mixture.profiles.sum(axis=0)
    assert (
        np.abs(errors) < np.minimum(3 * fit.amount_sd, 0.06 * mixture.profiles.sum(axis=0))
    ).all()
    assert np.diag(cosines(fit.spectra, mixture.spectra)).min() > 0.995
    assert "saturated" not in fit.flags[1]
    if fault != "dropouts":
        assert ("saturated" in fit.flags[0]) == (fault != "threshold") == bool(fit.warnings)


@pytest.mark.parametrize("scheme", ["free", "paper"])
def test_free_profiles_have_wider_errors_than_shapes(scheme):
    free = gc.mcr(MIXTURE.x, None, ROWS, settings=McrSettings(scheme=scheme))
    assert free.n_components == 3
    assert free.amount_sd.sum() > gc.mcr(MIXTURE.x, None, ROWS).amount_sd.sum()


def test_isomers_with_one_spectrum_are_two_compounds():
    rng = np.random.default_rng(4)
    profiles = np.column_stack([lopsided(3, 14, 9000, 2.5), lopsided(4, 30, 5000, 2.5)])
    fit = gc.mcr(measured(profiles, sparse_spectra(1, rng).repeat(2, 0), rng).x, None, ROWS)
    np.testing.assert_allclose(fit.profiles.sum(axis=0), profiles.sum(axis=0), rtol=0.03)


@pytest.mark.parametrize("overload", [0.0, 0.6])
def test_rough_isomers_stay_two_and_neither_swallows_the_other(overload):
    rng, scans = np.random.default_rng(0), np.arange(12.0 * 100)
    profiles = np.zeros((scans.size, 2))
    for column, scan in zip(profiles.T, (40, 56), strict=True):
        shape = RoughElution(400, scan, 4e5, 70, 4, 0.1, 4, 0.12, 5, 0.4, overload, scan)
        reached, column[reached] = shape.sample(scans, 100)
    fit = gc.mcr(measured(profiles, sparse_spectra(1, rng).repeat(2, 0), rng).x, None, 100)
    errors = np.abs(fit.profiles.sum(axis=0) - profiles.sum(axis=0))
    assert (errors < np.minimum(2 * fit.amount_sd, 0.15 * profiles.sum(axis=0))).all()


def test_diode_array_data_with_negative_values():
    time, nm = np.arange(200.0)[:, None], np.arange(100.0)
    profiles = np.exp(-0.5 * ((time - [80, 97]) / 7) ** 2) * [1.0, 0.4]
    spectra = np.exp(-0.5 * ((nm - [[20], [45]]) / 14) ** 2) - [[0.1], [0]] * (nm > 70)
    noise = np.random.default_rng(5).normal(0, 1e-3, (200, 100))
    fit = gc.mcr(profiles @ spectra - 0.05 - time / 4000 + noise)
    assert fit.n_components == 2
    assert np.diag(cosines(fit.spectra, spectra)).min() > 0.995


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["white", "counts", "rare counts", "short", "filtered", "zero"])
def test_noise_gives_no_compound(kind, seed):
    rng = np.random.default_rng(seed)
    white = rng.normal(size=(301, 80))
    x = {
        "white": white,
        "counts": rng.poisson(rng.lognormal(2, 2, 80), (300, 80)),
        "rare counts": rng.poisson(0.02, (300, 80)),
        "short": white[:16],
        "filtered": white[1:] + white[:-1],
        "zero": 0 * white,
    }[kind]
    fit = gc.mcr(x)
    assert (fit.profiles.shape, fit.spectra.shape) == ((len(x), 0), (0, 80))
    assert "No compound" in fit.warnings[-1]


@pytest.mark.parametrize("scheme", ["shapes", "free", "paper"])
@pytest.mark.parametrize("count", [1, 3, 5])
def test_a_given_count_is_kept(scheme, count):
    fit = gc.mcr(MIXTURE.x, count, ROWS, settings=McrSettings(scheme=scheme))
    assert fit.profiles.shape == (len(MIXTURE.x), count)
    has_ions = fit.spectra.any(axis=1)
    assert cosines(MIXTURE.spectra[0], fit.spectra[has_ions]).max() > 0.95
    assert not fit.profiles[:, ~has_ions].any()


def test_the_papers_scheme_counts_plain_data():
    fit = gc.mcr(MIXTURE.x, None, ROWS, settings=McrSettings(scheme="paper"))
    assert fit.n_components == 3
    assert fit.diagnostics.cv_error.size == fit.diagnostics.singular_values.size == 10
    expected = np.linalg.svd(MIXTURE.x, compute_uv=False)[:10]
    np.testing.assert_allclose(fit.diagnostics.singular_values, expected, rtol=1e-6)


def test_right_constraints_pass_and_wrong_ones_are_warned_of():
    settings = McrSettings(unimodal=True, free_background=True)
    fit = gc.mcr(
        MIXTURE.x, None, ROWS,
        settings=settings, known_spectra=[MIXTURE.spectra[1]], zero_windows={2: slice(0, 50)},
    )  # fmt: skip
    assert_recovered(fit, tolerance=0.06)
    np.testing.assert_allclose(fit.spectra[1], MIXTURE.spectra[1])
    assert fit.warnings == () and not fit.profiles[:50, 2].any()

    wrong = gc.mcr(MIXTURE.x, None, ROWS, zero_windows={2: slice(200, 250)})
    assert "probably wrong" in wrong.warnings[0]
    assert wrong.explained_variance < wrong.diagnostics.unconstrained_variance - 0.001


def test_warns_of_compounds_that_are_nearly_one():
    rng = np.random.default_rng(6)
    profiles = np.column_stack([lopsided(3.4, 22, 90_000), lopsided(3.5, 22.6, 70_000)])
    fit = gc.mcr(measured(profiles, sparse_spectra(2, rng), rng).x, None, ROWS)
    assert "Compound 1 can hardly be told from compound 2." in fit.warnings
    np.testing.assert_allclose(fit.profiles.sum(axis=0), profiles.sum(axis=0), rtol=0.05)


def test_too_few_scans_across_a_peak():
    rng = np.random.default_rng(7)
    profiles = 3e4 * np.exp(-0.5 * ((np.arange(60)[:, None] - [20.1, 21.6]) / 0.5) ** 2)
    x = measured(profiles, sparse_spectra(2, rng), rng).x
    with pytest.warns(gc.GcxgcWarning, match="too few scans.*Give the number"):
        gc.mcr(x)
    fit = gc.mcr(x, 2)
    found = fit.profiles
    assert "to be sure of the volumes" in fit.warnings[-1]
    assert found.argmax(axis=0).tolist() == [20, 22]
    np.testing.assert_allclose(found.sum(axis=0), profiles.sum(axis=0), rtol=0.05)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.ones(50),), "two channels"),
        ((np.ones((50, 1)),), "two channels"),
        ((np.ones((3, 9)),), "at least 8"),
        ((np.full((20, 9), np.nan),), "not numbers"),
        (([["a", "b"]],), "matrix of numbers"),
        ((np.ones((20, 3)), 4), "3 compounds at most"),
        ((np.ones((20, 3)), 0), "at least 1"),
        ((np.ones((20, 3)), None, 0), "rows_per_modulation"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(gc.GcxgcError, match=words):
        gc.mcr(*arguments)


def test_can_be_cancelled():
    def cancel(fraction, step):
        if "shapes" in step:
            raise Cancelled

    with pytest.raises(Cancelled):
        gc.mcr(MIXTURE.x, progress=cancel)


def test_real_coelution(shared_data):
    table = np.loadtxt(shared_data / "spectra" / "coelution.csv", delimiter=",")
    edges = np.append(table[0], table[0, -1] + 1) - 0.5
    library = gc.read_library(shared_data / "spectra" / "coelution_reference.msp")
    references = np.array([np.histogram(s.mz, edges, weights=s.intensity)[0] for s in library])
    fit = gc.mcr(table[1:])
    # Besides the three standards there is a small compound with ions of its own, 117 and 130.
    assert 3 <= fit.n_components <= 4
    assert (cosines(references, fit.spectra).max(axis=1) >= [0.885, 0.765, 0.765]).all()


def test_a_curved_baseline_is_not_pooled_with_a_compound():
    time, nm = np.arange(200.0)[:, None], np.arange(100.0)
    profiles = np.exp(-0.5 * ((time - [70, 90]) / 7) ** 2) * [1.0, 0.5]
    spectra = np.exp(-0.5 * ((nm - [[20], [45]]) / 12) ** 2)
    drift = 0.01 + 0.3 * (time / 200) ** 2 * np.exp(-nm / 30)
    fit = gc.mcr(profiles @ spectra - drift + np.random.default_rng(8).normal(0, 1e-3, drift.shape))
    expected = profiles.sum(axis=0) * spectra.sum(axis=1)
    np.testing.assert_allclose(fit.profiles.sum(axis=0), expected, rtol=0.1)
