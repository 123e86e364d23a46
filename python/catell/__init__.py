"""Angular power spectra and their covariances, straight from catalogues.

A `Field` describes some data, and an `Analysis` takes named fields and `Bins` to `Results`::

    shear = catell.Field.sampled(catell.Catalog(ra, dec), [e1, e2], weights=w)
    result = catell.Analysis({"shear": shear}, catell.Bins.log(2, 1000, 12)).run()
    result.bandpowers("shear", "shear")

`catell.ccl` gives theory and covariance terms from a cosmology, `catell.sht` has the transforms,
and `catell.pymaster` has pymaster's interface.
"""

from . import ccl, sht
from ._alm import SkyAlm
from ._analysis import Analysis, Pair
from ._bins import Bins
from ._catalog import Catalog, Sample
from ._core import __version__
from ._coupling import coupling_matrix
from ._errors import CatellWarning, InputError
from ._field import Field
from ._files import inspect, read_columns, read_spectra, read_theory
from ._maps import SkyMap, pixel_window
from ._methods import Auto, Exact, Jackknife
from ._plan import Plan, PlannedRead, PlannedTransform
from ._results import (
    CovarianceSummary,
    DataPoint,
    FieldSummary,
    JackknifeSummary,
    PairSpectrum,
    Results,
    Verdict,
)
from ._simulate import Check, Compared, Simulated
from ._split import Split
from ._validate import Outcome, validate

__all__ = [
    "Analysis",
    "Auto",
    "Bins",
    "Catalog",
    "CatellWarning",
    "Check",
    "Compared",
    "CovarianceSummary",
    "DataPoint",
    "Exact",
    "Field",
    "FieldSummary",
    "InputError",
    "Jackknife",
    "JackknifeSummary",
    "Outcome",
    "Pair",
    "PairSpectrum",
    "Plan",
    "PlannedRead",
    "PlannedTransform",
    "Results",
    "Sample",
    "Simulated",
    "SkyAlm",
    "SkyMap",
    "Split",
    "Verdict",
    "__version__",
    "ccl",
    "inspect",
    "pixel_window",
    "read_columns",
    "read_spectra",
    "read_theory",
    "coupling_matrix",
    "sht",
    "validate",
]
