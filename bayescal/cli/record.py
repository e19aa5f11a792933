"""What ``update`` must know and a result does not hold: how its data were read."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import xarray as xr

from .._support import InputError
from ..data import atomic_path
from .inputs import READING
from .options import Options, picked
from .raw_tables import definitions

RECORD = "bayescal.json"


@dataclass(frozen=True)
class FolderRecord:
    options: Options = field(default_factory=dict)
    """Those that carry over to the next week, unless they are stated again."""
    raw: Options | None = None
    """What defined a count, if the data were raw tables."""
    data: str = ""
    """A digest of the last data, by which a repeat is known."""

    @classmethod
    def of(cls, options: Options, data: xr.Dataset) -> "FolderRecord":
        carried = picked(options, *READING, "title", "plots", "in_file")
        if isinstance(path := carried.get("negative_controls"), Path):
            carried["negative_controls"] = str(path.absolute())
        return cls(carried, definitions(options) if "raw" in options else None, digest(data))

    @classmethod
    def read(cls, folder: Path) -> "FolderRecord":
        """Empty for results that an earlier release, or `save`, wrote."""
        try:
            record = cls(**json.loads((folder / RECORD).read_text(encoding="utf-8")))
            if isinstance(record.options, dict) and isinstance(record.raw, dict | None):
                return record
        except FileNotFoundError:
            return cls()
        except (ValueError, TypeError):
            pass
        raise InputError(
            f"{folder / RECORD} is damaged, or from a later release. It says how the data were "
            "read: remove it, and give those options again."
        )

    def write(self, folder: Path) -> None:
        with atomic_path(folder / RECORD) as temporary:
            temporary.write_text(json.dumps(asdict(self), indent=1) + "\n", encoding="utf-8")


def digest(data: xr.Dataset) -> str:
    found = hashlib.sha256()
    for name in sorted(map(str, data.variables)):
        values = data[name].values
        found.update(f"{name}{values.shape}".encode())
        is_text = values.dtype.kind in "OUT"
        found.update(ascii(values.tolist()).encode() if is_text else values.tobytes())
    return found.hexdigest()
