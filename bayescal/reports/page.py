"""`report`: a result as one HTML file."""

import os

import xarray as xr

from .._support import InputError
from ..bias import Bias
from ..data import atomic_path
from .contents import Look, contents_of
from .doses import Doses
from .rendering import render


def report(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    bias: Bias | None = None,
    title: str | None = None,
    doses: Doses | None = None,
    since: Look | None = None,
) -> None:
    """Write a result as one self-contained HTML page, for a committee to read or print.

    New signals come first, then earlier ones, outcomes that could not be tested, and those with
    no signal. The check on negative controls, revisions, exclusions, warnings and settings follow.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`, perhaps by way of `load`.
    path : str or path
        The file to write. One that exists is replaced only once the new one is whole.
    bias : Bias, optional
        The one that the result's latest look was tested against. Without it the bias is fitted
        again from the result's controls. Where that cannot be done, as for a bias that differs
        by outcome, figures rest on ``mu`` and ``sigma`` alone and are marked as too certain.
    title : str, optional
    doses : float or mapping, optional
        Doses given by the latest look, for excess cases where the result holds none. A mapping is
        by outcome; for a grouped result it is needed, and is by group.
    since : look, optional
        The look of the last report, if more than one has been added since. Signals after it are
        new. By default only those of the latest look are.

    Raises
    ------
    InputError
        If ``bias`` is not the result's, or the file cannot be written.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not be a {type(path).__name__}.")
    if title is not None and not isinstance(title, str):
        raise InputError(f"title must be text, not a {type(title).__name__}.")
    with atomic_path(path) as temporary:
        contents = contents_of(result, bias, doses, since)
        page = render("report.html", contents, title or "Safety surveillance report")
        temporary.write_text(page, encoding="utf-8", newline="\n")
