"""Which of a region's cut compounds stay out of the peak table."""

from napari_gcxgc.model.deconvolution import Deconvolution
from napari_gcxgc.model.peaks import Peaks


def unlisted_compounds(peaks: Peaks, result: Deconvolution) -> str:
    """Name the cut compounds of an accepted result that are none of the peaks; "" if all are."""
    listed = {id(spectrum) for spectrum in peaks.deconvolved.values()}
    numbers = [
        str(number)
        for number, compound in enumerate(result.compounds, 1)
        if compound.is_cut and id(compound.spectrum) not in listed
    ]
    return f"compound{'s' * (len(numbers) > 1)} {', '.join(numbers)}" if numbers else ""
