"""The distribution of systematic error, fitted to negative controls."""

from .api import Bias, checked_bias, fit_bias, fit_of
from .checks import compare_bias, control_diagnostics, inference_data
from .covariates import Covariates
from .draws import MU, SIGMA, WeightedDraws
from .fit import BiasFit, OwnModel, blank_fit
from .fitting import (
    Inference,
    checked_prior,
    fit_controls,
    fit_look,
    warn_of_fit,
    why_unfitted,
    with_function,
    with_prior,
)
from .inference.mle import fit_mle
from .joining import joined
from .loo import Calibrator, Calibrators, for_each_outcome
from .options import NAMES, ModelFunction, ModelOptions, Related, Sampler
from .prior import (
    MIN_CONTROLS,
    REFERENCE,
    Prior,
    describe_family,
    family_only,
    from_json,
    tail_df,
    to_json,
)
from .summary import OUTCOME_NAMES
from .traits import sources_of
from .zeros import Zeros

__all__ = [
    "MIN_CONTROLS",
    "MU",
    "NAMES",
    "OUTCOME_NAMES",
    "REFERENCE",
    "SIGMA",
    "Bias",
    "BiasFit",
    "Calibrator",
    "Calibrators",
    "Covariates",
    "Inference",
    "ModelFunction",
    "ModelOptions",
    "OwnModel",
    "Prior",
    "Related",
    "Sampler",
    "WeightedDraws",
    "Zeros",
    "blank_fit",
    "checked_bias",
    "checked_prior",
    "compare_bias",
    "control_diagnostics",
    "describe_family",
    "family_only",
    "fit_bias",
    "fit_controls",
    "fit_look",
    "fit_mle",
    "fit_of",
    "for_each_outcome",
    "from_json",
    "inference_data",
    "joined",
    "sources_of",
    "tail_df",
    "to_json",
    "warn_of_fit",
    "why_unfitted",
    "with_function",
    "with_prior",
]
