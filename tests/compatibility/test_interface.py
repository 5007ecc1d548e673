"""A program written against any release still runs."""

import json
from pathlib import Path

import pytest

RELEASES = {
    path.parent.name: json.loads(path.read_text("utf-8"))
    for path in sorted(Path(__file__).parent.glob("*/interface.json"))
}
# The solver's own helpers, which the manual never listed.
NEVER_PUBLIC = {"napari_bispectrum.Spectra": {"remember", "subset"}}


@pytest.fixture(scope="module")
def today(recorder):
    return recorder["interface"]()


def broken_calls(old, new):
    """The parameters of a signature that make a call fail, or mean something else, that once worked."""

    def positional(parameters):
        return [each.partition("=")[0] for each in parameters if each.startswith("positional")]

    def is_kept(parameter):
        # A default may become None, which leaves the value to be chosen.
        forms = [parameter, f"{parameter.partition('=')[0]}=None"]
        forms += [form.replace("keyword_only", "positional_or_keyword") for form in forms]
        return any(each in forms or each.partition("=")[0] in forms for each in new)

    moved = [] if positional(new)[: len(positional(old))] == positional(old) else positional(old)
    needed = [each for each in new if "=" not in each and not each.startswith("var_") and each not in old]
    return [*moved, *needed, *(each for each in old if not is_kept(each))]


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        (["positional_or_keyword a=0", "keyword_only b=1", "keyword_only c=2"], False),
        (["positional_or_keyword a", "keyword_only b=2"], True),
        (["positional_or_keyword a", "keyword_only b=1", "keyword_only c"], True),
        (["positional_or_keyword c=0", "positional_or_keyword a=0", "keyword_only b=1"], True),
        (["positional_or_keyword a"], True),
    ],
)
def test_a_broken_signature_is_noticed(new, is_broken):
    assert bool(broken_calls(["positional_or_keyword a", "keyword_only b=1"], new)) == is_broken


def released(kind):
    return [(version, name) for version, interface in RELEASES.items() for name in interface[kind]]


@pytest.mark.parametrize(("version", "name"), released("names"))
def test_a_name_keeps_its_arguments_and_members(today, version, name):
    old, new = RELEASES[version]["names"][name], today["names"][name]
    assert not broken_calls(old.get("parameters", []), new.get("parameters", []))
    for kind in ("items", "bases"):
        assert set(old.get(kind, ())) <= set(new.get(kind, ()))
    for member in old.get("members", {}).keys() - NEVER_PUBLIC.get(name, set()):
        was, is_now = old["members"][member], new["members"][member]
        assert (was is None) == (is_now is None), f"{member} has changed between attribute and method"
        assert not broken_calls(was or [], is_now or []), member


@pytest.mark.parametrize(("version", "name"), released("commands"))
def test_a_command_keeps_its_flags(today, version, name):
    old, new = RELEASES[version]["commands"][name], today["commands"][name]
    assert old["flags"].items() <= new["flags"].items()
    assert old["arguments"] <= new["arguments"] and set(old["required"]) >= set(new["required"])
