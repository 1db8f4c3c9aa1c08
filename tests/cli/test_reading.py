"""What the command line adds to the reader."""

import pytest

from eqlpy.cli.source import ReadOptions, load_table
from eqlpy.errors import EqlWarning, InputError


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(content, *expressions, **options):
        (tmp_path / "data.csv").write_text(content)
        return load_table("data.csv", expressions or ["y ~ ."], ReadOptions(**options))

    return load


def test_messages_name_flags(load):
    with pytest.raises(InputError, match=r"data\.csv: .*--thousands , or --decimal ,"):
        load("x;y\n1;674\n2;1,414\n")
    assert load("1;674\n2;1,414\n", thousands=",", col_names="x,y")[0]["y"].tolist() == [674, 1414]


def test_labels_that_differ_only_in_case_are_kept_with_a_warning(load):
    with pytest.warns(EqlWarning, match="'east' and, on line 4, 'East'"):
        assert load("site,y\neast,1\nwest,2\nEast,3\n")[0]["site"].nunique() == 3


@pytest.mark.parametrize("uses", [["y ~ 1"], ["y ~ factor(dose)"], ["y ~ 1", 'dose != "control"']])
def test_a_mixed_column_may_be_unused_or_used_as_labels(load, uses):
    frame, source = load("dose,y\ncontrol,1\n10,2\n", *uses)
    assert frame["dose"].to_dict() == {2: "control", 3: "10"}
    assert eval(source.python, {"eqlpy": __import__("eqlpy")})["dose"].tolist() == ["control", "10"]


@pytest.mark.parametrize("uses", [["y ~ log(`dose`)"], ["y ~ factor(dose)", "dose > 5"]])
def test_a_mixed_column_may_not_be_used_as_numbers(load, uses):
    with pytest.raises(InputError, match=r"'control' on line 2.*--labels dose"):
        load("dose,y\ncontrol,1\n10,2\n", *uses)


def test_a_file_comes_before_a_data_set_of_the_same_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(load_table("yarn", [], ReadOptions())[0]) == 27
    (tmp_path / "yarn").write_text("x,y\n1,2\n")
    assert len(load_table("yarn", [], ReadOptions())[0]) == 1


def test_a_repeated_name_matters_only_if_it_is_used(load):
    content = "y,note,x,note\n1,2,3,4\n5,6,7,9\n"
    assert load(content, "y ~ x", "x != 'note'")[0]["x"].tolist() == [3, 7]
    with pytest.raises(InputError, match=r"2 columns 'note', so they are called 'note\.1', 'note\.2'"):
        load(content, "y ~ factor(note)")


def test_a_note_is_given_only_for_a_column_that_is_used(load):
    content = "y,zip\n1,01234\n2,98765\n"
    assert load(content, "y ~ 1")[0]["zip"].tolist() == [1234, 98765]
    with pytest.warns(EqlWarning, match="'01234' on line 2.*--labels zip.*--numbers zip"):
        load(content, "y ~ zip")


def test_dropped_totals_leave_the_lines_and_reach_the_python_code(load):
    content = "g,y\nAll,36.75\na,12.25\nb,4.5\nc,20\n"
    with pytest.raises(InputError, match=r"Line 2 has 'All'.*--totals drop.*--totals keep"):
        load(content)
    frame, source = load(content, totals="drop")
    assert frame["g"].to_dict() == {3: "a", 4: "b", 5: "c"}
    assert eval(source.python, {"eqlpy": __import__("eqlpy")})["g"].tolist() == ["a", "b", "c"]
