import csv
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bayescal import BayescalWarning, InputError
from bayescal._version import FORMAT_VERSION
from bayescal.data import atomic_path, limits, read_netcdf, safe_filename, write_csv, write_netcdf
from bayescal.data.formats import netcdf
from bayescal.data.formats.netcdf_contents import verdict


@pytest.fixture
def dataset():
    days = np.array(["2021-01-31", "NaT", "2021-03-01T12:00:00.5"], "datetime64[ns]")
    return xr.Dataset(
        {
            "value": ("outcome", [np.inf, np.nan, -0.1], {"long_name": "μ"}),
            "flag": ("outcome", [True, False, True]),
            "count": ("outcome", [2**62, 0, -1]),
            "first": ("outcome", days),
            "never": ("outcome", np.full(3, "NaT", "datetime64[ns]")),
            "blank": ("outcome", ["", "", ""]),
            "boxed": ("outcome", np.array(["a", "", "é"], object)),
            "reason": ("exclusion", np.array([], str)),
            "none": ("exclusion", np.array([], float)),
            "single": ("look", ["only"]),
            "sure": True,
        },
        coords={"outcome": ["Ménière", "", "流感"], "look": days[:1], "group": "a=1"},
        attrs={"format_version": 1, "bayescal_version": "0.0", "alpha": 0.05, "note": ""},
    )


@pytest.fixture
def saved(dataset, tmp_path):
    write_netcdf(dataset, tmp_path / "saved.nc", kind="result")
    return tmp_path / "saved.nc"


def test_dataset_round_trip(dataset, saved):
    kind, tree = read_netcdf(saved)
    loaded = tree.to_dataset()
    assert kind == "result"
    xr.testing.assert_identical(loaded, dataset)
    for name, variable in dataset.variables.items():
        assert loaded[name].dtype.kind == variable.dtype.kind, name
    assert type(loaded.attrs["format_version"]) is int
    with xr.open_dataset(saved) as plain:
        xr.testing.assert_equal(plain, dataset)


def test_tree_round_trip(dataset, tmp_path):
    draws = xr.Dataset({"mu": (("chain", "look"), [[0.5]])}, attrs={"seed": 3})
    tree = xr.DataTree.from_dict({"/": dataset, "fit/posterior": draws})
    before = tree.copy(deep=True)
    write_netcdf(tree, tmp_path / "tree.nc", kind="bias")
    xr.testing.assert_identical(tree, before)
    xr.testing.assert_identical(read_netcdf(tmp_path / "tree.nc")[1], before)


def test_cuts_and_flipped_bytes_anywhere_are_damage(saved):
    whole = saved.read_bytes()
    for at in [0, 5, *range(8, len(whole), 997), len(whole) - 70, len(whole) - 1]:
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            saved.write_bytes(content)
            with pytest.raises(InputError, match="damaged"):
                read_netcdf(saved)


def test_a_file_opened_for_writing_still_loads(dataset, saved):
    sealed = saved.read_bytes()
    h5py.File(saved, "r+").close()
    assert saved.read_bytes() != sealed
    xr.testing.assert_identical(read_netcdf(saved)[1].to_dataset(), dataset)


@pytest.fixture
def checked_here(monkeypatch):
    """Spare each case a new process. Only for files that HDF5 itself has written."""
    monkeypatch.setattr(
        netcdf,
        "_verdict_of_another_process",
        lambda path, _: verdict(path, FORMAT_VERSION, limits.MAX_UNPACKED_BYTES),
    )


def test_a_file_saved_again_by_xarray_loads_unless_it_was_edited(dataset, saved, checked_here):
    opened = xr.load_dataset(saved).drop_encoding()
    opened[list(opened)[::-1]].to_netcdf(saved, engine="h5netcdf")
    xr.testing.assert_identical(read_netcdf(saved)[1].to_dataset(), dataset)
    for edited in (
        opened.assign(value=opened.value.copy(data=[np.inf, np.nan, np.nextafter(-0.1, 0)])),
        opened.assign(flag=~opened.flag),
        opened.assign(first=opened["first"] + np.timedelta64(1, "s")),
        opened.assign(value=opened.value.assign_attrs(long_name="σ")),
        opened.assign_coords(outcome=["Méniè", "re", "流感"]),
        opened.assign_attrs(alpha=0.01),
        opened.assign_attrs(bayescal_format=1),
        opened.drop_attrs(deep=False).assign_attrs(bayescal_format=2),
        opened.rename(value="other"),
        opened.reset_coords("group"),
        opened.drop_vars("sure"),
    ):
        edited.to_netcdf(saved, engine="h5netcdf")
        with pytest.raises(InputError, match="damaged"):
            read_netcdf(saved)


@pytest.mark.parametrize("name", ["bias", "result"])
def test_unsealed_format_2_is_verified_and_format_1_is_said_not_to_be(name, tmp_path, checked_here):
    def unsealed(folder):
        original = Path(__file__).parents[1] / folder / f"{name}.nc"
        h5py.File(shutil.copyfile(original, tmp_path / "copy.nc"), "r+").close()
        xr.testing.assert_identical(read_netcdf(tmp_path / "copy.nc")[1], read_netcdf(original)[1])

    unsealed("format_2")
    with pytest.warns(BayescalWarning, match="cannot be verified"):
        unsealed("format_1")


@pytest.mark.parametrize("fate", ["os._exit(139)", "time.sleep(300)"])
def test_a_file_that_crashes_or_hangs_the_parser_is_damaged(saved, tmp_path, monkeypatch, fate):
    parser = tmp_path / "parser.py"
    parser.write_text(f"import os, time; print('started', flush=True); {fate}")
    monkeypatch.setattr(netcdf.netcdf_contents, "__file__", str(parser))
    monkeypatch.setattr(netcdf, "_SECONDS", 2)
    h5py.File(saved, "r+").close()
    with pytest.raises(InputError, match="damaged"):
        read_netcdf(saved)
    parser.write_text("import absent")
    with pytest.raises(InputError, match="did not start"):
        read_netcdf(saved)


def test_newer_foreign_absent_and_oversized_files(dataset, tmp_path, monkeypatch, checked_here):
    path = tmp_path / "file.nc"
    with pytest.raises(InputError, match="No such file"):
        read_netcdf(path)
    with monkeypatch.context() as patch:
        patch.setattr(netcdf, "FORMAT_VERSION", 99)
        write_netcdf(dataset, path, kind="result")
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        read_netcdf(path)
    dataset[["value"]].to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="not saved by bayescal"):
        read_netcdf(path)
    path.write_text("outcome,look")
    with pytest.raises(InputError, match="not a netCDF"):
        read_netcdf(path)
    write_netcdf(xr.Dataset({"x": ("n", np.zeros(100_000))}), path, kind="data")
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacked bytes"):
        read_netcdf(path)


def test_failed_and_interrupted_writes_leave_the_old_file(dataset, saved):
    before = saved.read_bytes()
    with pytest.raises(InputError, match="Cannot save"):
        write_netcdf(dataset.assign_attrs(bad={"a": 1}), saved, kind="result")

    def interrupted():
        with atomic_path(saved) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_written_files_have_ordinary_permissions_and_suffix(tmp_path):
    (tmp_path / "plain").touch()
    with atomic_path(tmp_path / "plot.png") as temporary:
        assert temporary.suffix == ".png"
    assert (tmp_path / "plot.png").stat().st_mode == (tmp_path / "plain").stat().st_mode
    for path, message in ((tmp_path / "absent/a.csv", "does not exist"), (tmp_path, "a folder")):
        with pytest.raises(InputError, match=message):
            write_csv(pd.DataFrame(), path)


def test_csv_text_is_never_a_formula(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", " =a", "\ta", "-3.5", "a\r=b"]
    frame = pd.DataFrame({"outcome": names, "=x": -1.5}).set_index("outcome")
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["outcome", "'=x"]
    assert rows == [[name, "-1.5"] for name in ["'" + name for name in names[:6]] + names[6:]]


@given(st.lists(st.text("aAéÉ流0_-./\\: \0\n", max_size=80), max_size=5))
def test_file_names_are_safe_and_distinct(names):
    names = {*names, "con", "NUL", "..", "a/b", "a\\b", "a_b", "A_b", "x" * 300, "x" * 301}
    safe = [safe_filename(name) for name in names]
    assert len({name.casefold() for name in safe}) == len(names)
    for name in safe:
        assert name == os.path.basename(name)
        assert name.replace("-", "").replace("_", "").isalnum()
        assert len(name.encode()) <= 80
        assert name.casefold() not in ("con", "nul")
    assert safe_filename(16741) == "16741"
