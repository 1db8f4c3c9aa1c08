"""Tables into which totals were put, and tables that have none."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from eqlpy import EqlWarning, InputError, datasets
from tests.files.reading import read


def claims(seed, size=6):
    rng = np.random.default_rng(seed)
    region = np.repeat(["North", "South", "East", "West"], rng.integers(size - 2, size + 3, 4))
    n = len(region)
    cover = np.resize(["basic", "full"], n)
    numbers = {"cost": rng.gamma(2, 500, n), "claims": rng.poisson(20, n), "rate": rng.random(n)}
    return pd.DataFrame({"region": region, "cover": cover} | numbers)


def total(rows, label, region=None):
    """The sums are taken before rounding, and the rate is an average."""
    sums = {"cost": rows["cost"].sum(), "claims": rows["claims"].sum(), "rate": rows["rate"].mean()}
    return pd.DataFrame({"region": region or label, "cover": label} | sums, index=[-1])


def groups(table, label):
    return [(rows, total(rows, label, name)) for name, rows in table.groupby("region", sort=False)]


def nested(table, label):
    a, b, c, d = groups(table, label)
    halves = [total(pd.concat([x[0], y[0]]), label) for x, y in ((a, b), (c, d))]
    return [*a, *b, halves[0], *c, *d, halves[1], total(table, label)]


LAYOUTS = {
    "last": lambda t, label: [t, total(t, label)],
    "first": lambda t, label: [total(t, label), t],
    "sorted in": lambda t, label: [t[:9], total(t, label), t[9:]],
    "of the rows so far": lambda t, label: [t[:12], total(t[:12], label), t[12:]],
    "below groups": lambda t, label: [*(x for pair in groups(t, label) for x in pair), total(t, label)],
    "above groups": lambda t, label: [total(t, label), *(x for pair in groups(t, label) for x in pair[::-1])],
    "gathered": lambda t, label: [t, *(sums for _, sums in groups(t, label)), total(t, label)],
    "one group": lambda t, label: [
        x for i, pair in enumerate(groups(t, label)) for x in pair[: 1 + (i == 2)]
    ],
    "nested": nested,
}


def csv(table):
    return table.round(2).to_csv(index=False)


@pytest.mark.parametrize("label", ["All", "Koko maa", None])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_totals_are_named_and_can_be_dropped(both_paths, layout, label):
    for seed in range(3):
        whole = pd.concat(LAYOUTS[layout](table := claims(seed), label))
        with pytest.raises(InputError, match=f"Line {(whole.index < 0).argmax() + 2} .*totals="):
            read(csv(whole))
        assert_frame_equal(read(csv(whole), totals="drop"), table.round(2))
        assert len(read(csv(whole), totals="keep")) == len(whole)


@pytest.mark.parametrize("layout", ["last", "first", "sorted in", "below groups", "above groups", "nested"])
@pytest.mark.parametrize("size", [6, 2000])
def test_numbers_alone_show_them(layout, size):
    table = claims(5, size)
    whole = pd.concat(LAYOUTS[layout](table, None))
    assert_frame_equal(read(csv(whole[["cost", "rate"]]), totals="drop"), table[["cost", "rate"]].round(2))


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        ("a,2\nb,3\nAll,5", 2),
        ("a,5\nb,7\nc,9\nd,8\n,29", 4),
        ("a,2\nb,3\nc,1\nd,4\ne,2\nf,0\ng,3\nh,2\nrest,17", 8),
        ("a,120.25\nb,-300.5\nc,41.13\nd,77.7\nNet,-61.42", 4),
        ("a,1020.25\nb,3300.5\nc,941.13\nd,2077.7\nFirm,7340", 4),  # rounded to whole units
        ("a,12\nb,30\nc,21\nd,17\nTotal of all sites,85", 4),  # with rows that are not shown
        ("a,12\nSubtotal,99\nc,21\nd,17", 3),
        ("a,12.31\nb,30.72\nc,21.55\nd,17.02\nOverall,20.4", 4),  # an average
        ("Total,0.31\n" + "a,0.2\nb,0.5\n" * 3, 6),
        ("a,2\nb,4\nTotal,9\nSource: us,", 3),
    ],
)
def test_small_tables(rows, kept):
    assert len(read(f"g,y\n{rows}\n", totals="drop")) == kept


def test_the_column_that_held_the_label_becomes_numbers(both_paths):
    content = "year,n\n" + "".join(f"{2000 + i},{10 + i * i}\n" for i in range(12)) + "2000-2011,626\n"
    assert read(content, totals="drop")["year"].tolist() == list(range(2000, 2012))


def test_margins_that_pandas_adds():
    table = claims(1).pivot_table("claims", "region", "cover", "sum", margins=True).rename_axis(None)
    assert read(table.to_csv(), totals="drop").index.tolist() == ["East", "North", "South", "West"]


def test_nrows_keeps_a_last_total_with_a_warning_and_hides_no_other():
    whole = pd.concat(LAYOUTS["last"](table := claims(0), "Total"))
    with pytest.warns(EqlWarning, match=f"nrows={len(table)} to leave it out"):
        assert len(read(csv(whole), nrows=len(whole))) == len(whole)
    whole = pd.concat(LAYOUTS["below groups"](table, "All"))
    with pytest.raises(InputError, match="So do lines"):
        read(csv(whole), nrows=len(whole) - 1)


@pytest.mark.parametrize("name", datasets.names())
def test_the_shipped_data_have_none(name):
    table = datasets.load(name)
    assert len(read(table.to_csv(index=False))) == len(table)


def test_random_small_counts_have_none():
    rng = np.random.default_rng(0)
    for _ in range(400):
        shape, mean = (rng.integers(3, 30), rng.integers(1, 4)), rng.choice([0.3, 1, 3, 8])
        table = pd.DataFrame(rng.poisson(mean * rng.choice([np.ones(shape), rng.exponential(size=shape)])))
        table = table.add_prefix("n").assign(g=rng.choice(list("abcd"), len(table)))
        assert len(read(csv(table))) == len(table)


@pytest.mark.parametrize(
    "columns",
    [
        {"size": 2 ** np.arange(25)},
        {"dilution": 100 / 2 ** np.arange(20.0)},
        {"replicate": [1, 2, 3] * 20},
        {"month": [0, 1, 2, 3, 6, 12, 24] * 8},
        {"dose": np.outer([5, 12.5, 40, 110, 7, 260], [1, 2, 3]).ravel(), "g": np.repeat(list("abcdef"), 3)},
        {"firm": ["Shell", "Total", "BP", "Eni"], "sales": [380, 260, 240, 130]},
        {"loss": ["Total", "Partial", "Partial"] * 4},
        {"operation": ["Total knee", "Total hip", "Hernia"], "cost": [9000, 8500, 2100]},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_designs_and_names_that_only_look_like_totals(columns):
    table = pd.DataFrame(columns)
    table["y"] = np.random.default_rng(1).gamma(5, size=len(table))
    assert len(read(table.to_csv(index=False))) == len(table)


@pytest.mark.parametrize("kinds", [("total", "subtotal", "wedge"), ("Subtotal colectomy", "Biopsy", "Other")])
def test_subtotal_as_a_kind_of_operation(kinds):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"kind": rng.choice(kinds, 60), "cost": rng.gamma(2, 500, 60).round(2)})
    assert len(read(table.to_csv(index=False))) == 60


def test_an_imputed_mean_beside_a_missing_label():
    table = claims(1)[["cover", "cost", "claims"]]
    table.loc[4, ["cover", "cost"]] = None, table["cost"].drop(4).mean()
    assert len(read(table.to_csv(index=False))) == len(table)


def test_a_code_for_no_answer_that_equals_a_sum():
    ages = [34, 71, 58, 22, 45, 63, 79, 51, 40, 66, 75, 29, 57, 68, 73, 49, 62, 57]
    assert sum(ages) == 999
    assert len(read("age\n" + "\n".join(map(str, [*ages, 999])))) == 19
    answers = [1, 0, 1, 0, 9, 1, 0, 0, 1, 1, 0, 0, 0, 1, 0, 1, 0, 0, 1, 0, 1, 0, 0, 0]
    assert len(read("smokes\n" + "\n".join(map(str, answers)))) == 24
