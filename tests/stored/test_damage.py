"""A damaged, newer or foreign file gives one of our errors, and nothing in a file is ever run."""

import codecs
import contextlib
import copy
import gzip
import json
import pickle
import random
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

import eqlpy as E
from eqlpy.stored.container import checksum
from tests.stored.models import ENV, NEW, predictions

FOLDER = Path(__file__).with_name("version_1")
ODD = [None, True, 0, -1, 1, 2, 1.5, 1e300, 10**30, "", "x", "NaN", "Inf", "a(", "\udc80"]
ODD += [[], [[]], [1], ["x"], [None], {}]


def content(kind):
    return (FOLDER / f"{kind}.json").read_bytes()


@pytest.fixture
def load(tmp_path):
    def loaded(what):
        (path := tmp_path / "model.json").write_bytes(
            what if isinstance(what, bytes) else json.dumps(what).encode()
        )
        return E.load_model(path, ENV)

    return loaded


def sealed(document):
    with contextlib.suppress(UnicodeEncodeError):
        return {**document, "sha256": checksum(document["model"])}
    return document


def places(value, path=()):
    """Yield the path of each member, and of a few of the items of each list."""
    keys = value if isinstance(value, dict) else range(len(value))[:4] if isinstance(value, list) else ()
    for key in keys:
        yield (*path, key)
        yield from places(value[key], (*path, key))


def mutated(document, path, generator):
    changed = copy.deepcopy(document)
    holder, key = reduce(getitem, path[:-1], changed["model"]), path[-1]
    action, value = generator.randrange(4), holder[key]
    if action == 0:
        del holder[key]
    elif action == 1 and isinstance(value, list) and value:
        holder[key] = generator.choice([value[1:], value + value[-1:], value[::-1]])
    elif action == 1 and isinstance(value, int | float):
        holder[key] = (
            not value if isinstance(value, bool) else generator.choice([value + 1, value - 1, -value])
        )
    else:
        holder[key] = generator.choice(ODD)
    return changed


@pytest.mark.parametrize("kind", ["poisson", "betatree"])
def test_changed_bytes_are_refused_or_change_nothing(kind, load):
    whole, generator, refused = content(kind), random.Random(1), 0
    for _ in range(300):
        at, span = generator.randrange(len(whole)), generator.choice([1, 1, 2, 40])
        filling = generator.choice([b"", b"7", generator.randbytes(span), whole[at : at + span] * 2])
        changed = whole[:at] if generator.random() < 0.1 else whole[:at] + filling + whole[at + span :]
        try:
            load(changed)
        except E.InputError:
            refused += 1
        else:
            assert json.loads(changed)["model"] == json.loads(whole)["model"]
    assert refused > 200


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning", "ignore::RuntimeWarning")  # 1e300 overflows
@pytest.mark.parametrize(
    "kind", ["lm", "factors", "times", "dglm_own", "xbetax", "betatree", "betamix", "tweedie"]
)
def test_changed_fields_under_a_new_checksum_give_only_our_errors(kind, load):
    rounds = 40
    document, generator, refused = json.loads(content(kind)), random.Random(2), 0
    for path in generator.choices(list(places(document["model"])), k=rounds):
        try:
            model = load(sealed(mutated(document, path, generator)))
        except E.InputError:
            refused += 1
            continue
        for use in (str, E.summary, E.coef, E.vcov, E.AIC, predictions):
            with contextlib.suppress(E.EqlError):
                str(use(model))
    assert rounds / 2 < refused < rounds


def test_one_changed_digit_is_noticed(load):
    document = json.loads(content("poisson"))
    document["model"]["parts"][0]["coefficients"][1] += 1e-12
    with pytest.raises(E.InputError, match=r"damaged.*checksum"):
        load(document)


def test_a_missing_field_is_named(load):
    document = json.loads(content("poisson"))
    del document["model"]["designs"][0]["learnt"]["bases"]["ns(x, 3)"]["knots"]
    with pytest.raises(
        E.InputError, match=r"damaged: model.designs\[0\].learnt.bases.ns\(x, 3\) lacks 'knots'"
    ):
        load(sealed(document))


def test_a_basis_is_found_however_its_call_is_spelt_and_is_never_learnt_anew(load):
    document = json.loads(content("poisson"))
    bases = document["model"]["designs"][0]["learnt"]["bases"]
    bases["scale( u )"] = bases.pop("scale(u)")
    assert E.predict(load(sealed(document)), NEW).equals(E.predict(load(content("poisson")), NEW))
    bases["scale(x = u)"] = bases.pop("scale( u )")
    with pytest.raises(E.InputError, match="about the calls in the formula"):
        load(sealed(document))


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: json.dumps(json.loads(text), sort_keys=True).encode(),
        lambda text: json.dumps(json.loads(text, parse_int=float), indent=8).encode(),
    ],
)
@pytest.mark.parametrize("kind", ["times", "betamix"])
def test_another_layout_of_the_same_json_loads(kind, rewrite, load):
    assert E.predict(load(rewrite(content(kind).decode())), NEW).equals(E.predict(load(content(kind)), NEW))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "version 2, which is newer.*Upgrade eqlpy"),
        ({"format_version": 99, "model": "anything"}, "newer"),
        *(({"format_version": x}, "damaged: format_version") for x in (0, "1", None, True, 1.5, [1])),
        ({"format": "other"}, "not a model of eqlpy"),
        ({"sha256": None}, "checksum"),
    ],
)
def test_the_heading(changes, message, load):
    with pytest.raises(E.InputError, match=message):
        load(json.loads(content("quasi")) | changes)


@pytest.mark.parametrize(
    ("foreign", "message"),
    [
        (b"", "is empty"),
        (b"x,y\n1,2\n", "not a model"),
        (b"[1, 2]", "not a model"),
        (b'{"a": 1}', "not a model"),
        (gzip.compress(b"{}"), "not a model"),
        (pickle.dumps({}), "looks like a pickle"),
        (b'{"format_version": 1, "coefficients": {}}', "--json prints.*--save"),
        (b'{"format": "eqlpy model", "format_ver', "cut short"),
        (b'{"model": NaN}', "not valid JSON"),
        (b'{"a":' * 100_000, "damaged"),
        (b'{"model": ' + b"9" * 5000 + b"}", "not a model"),
    ],
    ids=range(11),
)
def test_a_foreign_file(foreign, message, load):
    with pytest.raises(E.InputError, match=message):
        load(foreign)


def test_a_path_that_is_no_file(tmp_path):
    for path, message in [
        (tmp_path / "a.json", "no file"),
        (tmp_path, "Cannot read"),
        (3, "file name"),
        ("\0", "read"),
    ]:
        with pytest.raises(E.InputError, match=message):
            E.load_model(path)


@pytest.mark.parametrize(
    "expression", ["__import__('os').mkdir('ran')", "os.mkdir('ran')", "system('mkdir ran')"]
)
def test_code_in_a_formula_is_not_run(expression, load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    document = json.loads(content("quasi"))
    document["model"]["designs"][0]["variables"][1]["expression"] = expression
    with pytest.raises(E.InputError, match=r"damaged|no function"):
        E.predict(load(sealed(document)), NEW)
    assert not Path("ran").exists()
