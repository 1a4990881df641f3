from dataclasses import replace

import numpy as np
import pytest
from helpers.mcr import CHANNELS, ELUTIONS, PERIOD_S, SPECTRA, TRUTH, run_of, sparse_spectra

import napari_gcxgc as gc
from napari_gcxgc.deconvolution.known import Known, fit_known
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.simulate.shapes import Elution

MZ = 40.0 + np.arange(CHANNELS)


def known(elution, spectrum, late1_s=0.0, late2_s=0.0):
    return Known(gc.Spectrum(MZ, spectrum), (elution.rt1_s + late1_s) / 60, elution.rt2_s + late2_s)


def measure(elutions, spectra, wanted):
    simulation, _ = run_of(elutions, np.array(spectra), duration_min=1.2)
    return fit_known(gc.fold(simulation.run, PERIOD_S), wanted)


def test_known_compounds_are_measured_in_their_order_though_they_moved(chrom):
    wanted = [known(e, s, 1.5, -0.04) for e, s in zip(ELUTIONS, SPECTRA, strict=True)][::-1]
    measured = fit_known(chrom, wanted)[::-1]
    np.testing.assert_allclose([m.volume for m in measured], TRUTH.volume, rtol=0.02)
    assert all(m.is_detected and m.volume_sd < 0.1 * m.volume for m in measured)


def test_found_compounds_need_not_be_sought_again(chrom):
    found = [
        (Known(c.spectrum, *chrom.retention_times(c.apex_s)), c.height)
        for c in gc.deconvolve_run(chrom).compounds
    ]
    (measured,) = fit_known(chrom, [found[1][0]], found=found)
    assert measured.volume == pytest.approx(TRUTH.volume[1], rel=0.03)


@pytest.mark.parametrize("late2_s, shared", [(0.0, 0.5), (0.05, 0.5), (0.25, 1.0)])
def test_an_absent_compound_takes_nothing_from_a_tall_neighbour(late2_s, shared):
    other, own = sparse_spectra(2, np.random.default_rng(5))
    tall = Elution(335, 1.5, 200_000, 2.4, 0.05)
    wanted = known(tall, shared * other + (1 - shared) * own, 0, late2_s)
    (absent,) = measure([tall], [other], [wanted])
    assert not absent.is_detected and 0 <= absent.volume < 1e-3 * tall.volume
    assert 0 < absent.volume_sd < 0.05 * tall.volume


def test_an_analyte_and_its_labelled_standard_share_a_place():
    analyte = sparse_spectra(1, np.random.default_rng(2))[0]
    labelled = np.where(MZ < 100, analyte, np.roll(analyte, 4))
    spectra, place = [analyte, labelled / labelled.sum()], Elution(335, 1.5, 1, 2.4, 0.05)
    elutions = [replace(place, volume=volume) for volume in (2000, 20_000)]
    measured = measure(elutions, spectra, [known(place, spectrum) for spectrum in spectra])
    np.testing.assert_allclose([m.volume for m in measured], [2000, 20_000], rtol=0.03)


def test_a_few_ions_or_an_inexact_spectrum_will_do(chrom):
    three = np.where(SPECTRA[2] >= np.sort(SPECTRA[2])[-3], SPECTRA[2], 0)
    rough = SPECTRA[0] * np.random.default_rng(0).lognormal(0, 0.15, CHANNELS)
    rough[SPECTRA[0].argmin()] = 0.05
    some, inexact = fit_known(chrom, [known(ELUTIONS[2], three), known(ELUTIONS[0], rough)])
    assert some.volume == pytest.approx(TRUTH.volume[2] * three.sum(), rel=0.03)
    assert inexact.volume == pytest.approx(TRUTH.volume[0], rel=0.15)


def test_a_compound_too_faint_to_be_found_is_measured():
    spectrum, faint = np.full(CHANNELS, 1 / CHANNELS), Elution(335, 1.5, 15, 2.4, 0.05)
    others = [Elution(315 + 35 * i, 0.8, 9000, 2.4, 0.05) for i in range(2)]
    spectra = [spectrum, *sparse_spectra(2, np.random.default_rng(0))]
    (measured,) = measure([faint, *others], spectra, [known(faint, spectrum)])
    assert abs(measured.volume - 15) < 2 * measured.volume_sd < 15


def test_what_was_not_recorded_has_no_volume(chrom):
    late, heavy = known(ELUTIONS[0], SPECTRA[0], 900), known(ELUTIONS[0], SPECTRA[0])
    heavy = replace(heavy, spectrum=gc.Spectrum(np.array([500.0]), np.ones(1)))
    for measured in fit_known(chrom, [late, heavy]):
        assert np.isnan(measured.volume) and measured.flags == Flag.OUTSIDE_THE_RUN
    assert fit_known(chrom, []) == []
