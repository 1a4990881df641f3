"""Principal components of the runs of a study."""

import numpy as np
import pandas as pd

from napari_gcxgc.io.tables.features import volumes_of
from napari_gcxgc.model.design import Design
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.messages import warned
from napari_gcxgc.model.screening import Pca
from napari_gcxgc.model.settings.screening import ScreenSettings
from napari_gcxgc.study.screening.data import arrange
from napari_gcxgc.study.screening.statistics import standardised

_MOST_COMPONENTS = 5
_SCALING_POWERS = {"auto": 1.0, "pareto": 0.5, "none": 0.0}


def pca(
    features: pd.DataFrame, design: Design | None = None, settings: ScreenSettings | None = None
) -> Pca:
    """Return the first five principal components of a feature table's runs.

    Flat features, and those that half the runs lack, are left out. Other gaps stand at the
    feature's mean, where they pull no run in any direction.

    Parameters
    ----------
    features : DataFrame
        A table with `id` and one column of volumes a run. Its `rt1_min`, `rt2_s`, `name` and
        `filtered_by` are passed on to the loadings.
    design : Design, optional
        The samples and their groups. Blanks, QCs and standards are left out. None takes all runs.
    settings : ScreenSettings, optional
        The scaling, the logarithm and the treatment of empty cells. None gives the defaults.

    Returns
    -------
    Pca
        `scores` has a row a run and `loadings` a row a feature, with the columns PC1, PC2 and
        so on. `explained` is each component's share of the variance, from 0 to 1.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("three.csv").write_text("id,a,b,c\\n1,1,2,3\\n2,2,4,6")
    >>> gc.pca(gc.read_features("three.csv")).axis_title(1)
    'PC1 (100 %)'
    """
    settings = settings or ScreenSettings()
    if design is None:
        runs = pd.DataFrame(index=pd.Index(volumes_of(features).columns, name="run"))
        design = Design(runs, runs)
    data = arrange(features, design, [], settings)
    if len(data.design.runs) < 3:
        raise GcxgcError(f"PCA needs three runs or more; there are {len(data.design.runs)}.")
    present = np.isfinite(standardised(data.values)).sum(axis=1)
    kept = present > len(data.design.runs) / 2
    if kept.sum() < 2:
        raise GcxgcError("PCA needs two features or more that vary and are in most runs.")
    notes = data.notes
    if not kept.all():
        message = f"PCA leaves out {(~kept).sum()} features that are flat or lacking in most runs."
        notes += (warned(message),)
    values = data.values[kept]
    spread = np.nanstd(values, axis=1, ddof=1, keepdims=True)
    centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    left, singular, right = np.linalg.svd(
        centred / spread ** _SCALING_POWERS[settings.pca_scaling], full_matrices=False
    )
    count = min(_MOST_COMPONENTS, values.shape[1] - 1, len(values))
    # The largest loading is made positive, so that the plot is the same on every machine.
    signs = np.sign(left[np.abs(left).argmax(axis=0), np.arange(left.shape[1])])
    titles = [f"PC{number}" for number in range(1, count + 1)]
    scores = data.design.table.reset_index()
    scores[titles] = (right.T * singular * signs)[:, :count]
    known = [column for column in ("id", "rt1_min", "rt2_s", "name") if column in features]
    loadings = features.loc[kept, known].reset_index(drop=True)
    loadings[titles] = (left * signs)[:, :count]
    for column in features.columns.intersection(["filtered_by", "flags"]):
        loadings[column] = features.loc[kept, column].to_numpy()
    return Pca(scores, loadings, (singular**2 / np.sum(singular**2))[:count], notes)
