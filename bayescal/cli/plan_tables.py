"""Power and size as terminal tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ..maxsprt import BinomialDesign, ContinuousConditionalDesign, Design, InformationDesign
from .tables import described, number, say, show_table


def show(
    designs: Mapping[str, Design],
    powers: Mapping[str, xr.Dataset],
    sizes: Mapping[str, xr.Dataset],
    bias: str,
    notes: Sequence[str],
) -> None:
    """All are by outcome, which is "" for a design that has none."""
    first, attrs = next(iter(designs.values())), next(iter((powers or sizes).values())).attrs
    unit, looks = _unit(first), first.sizes.size
    when = "tested at every event" if "Continuous" in type(first).__name__ else f"looks: {looks}"
    say(f"{type(first).__name__}, {when}, sizes in {unit}", "bold")
    results = [*powers.values(), *sizes.values()]
    margins = {each.attrs.get("null_ratio", 1) for each in results}
    settings = {key: x for key, x in attrs.items() if key != "design"}
    if len(margins) > 1:
        settings["null_ratio"] = "by outcome"
    alpha = f"alpha {attrs['alpha']:g}, " if "alpha" in attrs else ""
    seed = f", seed {attrs['seed']}" if attrs["method"] != "exact" else ""
    say(f"{alpha}boundary {described(settings)}, {bias}, thresholds by {attrs['method']}{seed}")
    if powers:
        _show_power(designs, powers)
    if sizes:
        _show_sizes(sizes)
    for note in notes:
        say(f"\nNote: {note}")


def _unit(design: Design) -> str:
    if isinstance(design, ContinuousConditionalDesign) and "(events=" in repr(design):
        return "observed events"
    if isinstance(design, InformationDesign):
        return "information (1 / se²)"
    return "cases" if isinstance(design, BinomialDesign) else "expected events"


def _size(value: float) -> str:
    return number(value, ",.0f" if value >= 1000 else ".4g")


def _show(title: str, headers: list[str], rows: list[list[str]]) -> None:
    """The first column is the outcome. A column with nothing to say is left out."""
    used = [i for i in range(len(headers)) if any(row[i] not in ("", "-") for row in rows)]
    show_table(title, [headers[i] for i in used], [[row[i] for i in used] for row in rows])


def _show_power(designs: Mapping[str, Design], powers: Mapping[str, xr.Dataset]) -> None:
    rows = []
    for name, result in powers.items():
        cv = result["cv"].values
        own = [name, _size(designs[name].total), number(cv.item(), ".3f") if not cv.ndim else ""]
        own.append(number(result["attained_alpha"].item(), ".4f"))
        for i, ratio in enumerate(result["rate_ratio"].values):
            at = result.isel(rate_ratio=i)
            error = f" ± {at['power_se'].item():.2%}" if "power_se" in at else ""
            rows.append(
                [
                    *(own if i == 0 else [""] * len(own)),
                    f"{ratio:.3g}",
                    number(at["power"].item(), ".1%") + error,
                    _cap(at),
                    _size(at["time_to_signal"].item()),
                ]
            )
    headers = ["outcome", "size", "LLR threshold", "attained alpha", "rate ratio", "power"]
    _show("Power", [*headers, "power at infinite size", "mean size at signal"], rows)


def _cap(at: xr.Dataset) -> str:
    cap = at["power_cap"].item()
    return "-" if cap > 0.9995 else number(cap, ".1%")


def _show_sizes(sizes: Mapping[str, xr.Dataset]) -> None:
    rows = []
    for name, result in sizes.items():
        for i, ratio in enumerate(result["rate_ratio"].values):
            at = result.isel(rate_ratio=i)
            size = at["sample_size"].item()
            words = "none is enough" if np.isinf(size) else "beyond the search"
            rows.append(
                [
                    name if i == 0 else "",
                    f"{ratio:.3g}",
                    _size(size) if np.isfinite(size) else words,
                    number(at["power"].item(), ".1%"),
                    _cap(at),
                ]
            )
    target = next(iter(sizes.values())).attrs["target_power"]
    headers = ["outcome", "rate ratio", "size needed", "its power", "power at infinite size"]
    _show(f"Size for {100 * target:g}% power", headers, rows)
