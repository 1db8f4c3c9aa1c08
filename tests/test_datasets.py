import shutil
from pathlib import Path

import pytest

from eqlpy import datasets
from eqlpy.errors import InputError

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize("name", datasets.names())
def test_each_data_set_is_credited_with_its_size(name):
    assert f"| `{name}` | {len(datasets.load(name))} |" in (DATA / "README.md").read_text(encoding="utf-8")


def test_published_features():
    assert datasets.load("yarn")["cycles"].agg(["min", "max"]).tolist() == [90, 3636]
    assert (datasets.load("leafblotch")["resp"] == 0).sum() == 4
    assert datasets.load("challenger")["fail"].sum() == 7


def test_each_call_gives_a_new_table():
    first = datasets.load("yarn")
    first["cycles"] = 0
    assert datasets.load("yarn")["cycles"][0] == 674


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'leafblotch'"):
        datasets.load("leaf_blotch")


@pytest.mark.parametrize("name", ["../data/yarn", "README", None])
def test_only_listed_names_load(name):
    with pytest.raises(InputError, match="no data set"):
        datasets.load(name)


def test_an_installed_package_reads_its_own_copy(tmp_path, monkeypatch):
    (tmp_path / "_data").mkdir()
    shutil.copy(DATA / "yarn.csv", tmp_path / "_data")
    monkeypatch.setattr(datasets, "__file__", str(tmp_path / "datasets.py"))
    assert datasets.names() == ["yarn"]
