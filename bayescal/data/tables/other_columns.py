"""What the columns that hold no data say about the study that a row belongs to."""

import numpy as np
import pandas as pd

from ..formats import entries
from ..formats.columns import find, key

OTHER = "other:"
"""Before the header of each column that is not one of our fields."""
SOURCE_OUTCOME = "old_outcome_id"
"""In OHDSI's Methods Benchmark, the outcome that a positive control was made from."""

EXPOSURES = (
    *("target", "era", "exposure", "drug", "vaccine", "targetcomparator"),
    *("comparator", "nestingcohort", "indication"),
)
"""In the order in which they are chosen to name a control."""
_SETTINGS = (
    *("database", "datasource", "cdmsourceabbreviation", "site", "method", "group"),
    *("analysis", "evidencesynthesisanalysis", "covariate", "interactioncovariate"),
)
# An analysis may do without these, so a blank is one of their values.
_OPTIONAL = ("comparator", "nestingcohort", "indication", "interactioncovariate")


def subject(header: str) -> str:
    """What a column is about: target for target_id, targetName and Target."""
    return key(header.removeprefix(OTHER)).removesuffix("id").removesuffix("name")


def is_id(header: str) -> bool:
    return key(header).endswith("id")


def is_separating(header: str) -> bool:
    """Whether rows that differ in this column are never pooled unasked."""
    return subject(header) in EXPOSURES + _SETTINGS


def others(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows.columns if name.startswith(OTHER)]


def other(rows: pd.DataFrame, name: str) -> str | None:
    """The rows' column for a header, in any spelling."""
    header = find([column.removeprefix(OTHER) for column in others(rows)], name)
    return None if header is None else OTHER + header


def with_blanks_as_values(rows: pd.DataFrame) -> pd.DataFrame:
    """One table's rows, before its blanks can be confused with another's lack of the column."""
    optional = {n: entries.ids(rows[n]) for n in others(rows) if subject(n) in _OPTIONAL}
    return rows.assign(**{n: np.where(ids == "", "NA", ids) for n, ids in optional.items()})


def separating(rows: pd.DataFrame) -> pd.DataFrame:
    """The columns that tell analyses apart, as text, with "" where a row does not say."""
    names = [name for name in others(rows) if is_separating(name)]
    with_ids = {subject(name) for name in names if is_id(name)}
    marks = {}
    for name in names:
        labels = entries.texts(rows[name])
        bare = key(name.removeprefix(OTHER)) in with_ids
        # Beside target_id, OHDSI's column target counts people.
        if not (bare and all(entries.number(x, ".") is not None for x in pd.unique(labels))):
            marks[name] = labels
    return pd.DataFrame(marks, index=rows.index, dtype=object)
