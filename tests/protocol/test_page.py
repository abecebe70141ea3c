"""Holds docs/reference/protocol.md to the code."""

import re
from typing import get_args

import msgspec

from labd.protocol import requests
from labd.protocol.errors import Code
from labd.protocol.events import EVENT_DATA, EventType
from labd.protocol.replies import Result
from labd.server.requests.methods import METHODS
from tests.support.lab import ROOT

PAGE = (ROOT / "docs/reference/protocol.md").read_text()


def section(title):
    return PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]


def rows(title):
    return dict(re.findall(r"^\| `([^`]+)` \|(.*)", section(title), re.MULTILINE))


def test_every_method_with_its_role_and_parameters():
    listed = rows("Methods")
    assert listed.keys() == METHODS.keys()
    shared = {
        f"a {word}": re.search(rf"^A {word} is (.+\n)+", section("Methods"), re.M)[0] for word in ("selection", "page")
    }
    for name, method in METHODS.items():
        assert listed[name].split("|")[0].strip() == method.role.name.lower()
        if name not in ("submit", "preview"):
            text = listed[name] + "".join(part for words, part in shared.items() if words in listed[name])
            assert all(f"`{field.name}`" in text for field in msgspec.structs.fields(method.params)), name


def test_every_kind_of_job_and_key():
    text = section("Job requests")
    for request in get_args(requests.AnyJobRequest):
        assert f"| `{request.__struct_config__.tag}` |" in text
        assert [field.name for field in msgspec.structs.fields(request) if f"`{field.name}`" not in text] == []
    assert [key for key in Result.__annotations__ if f"`{key}`" not in text] == []


def test_every_error():
    assert set(map(int, rows("Errors"))) == set(Code)


def test_every_event():
    assert rows("Events").keys() == set(get_args(EventType)) == EVENT_DATA.keys()
    for name, text in rows("Events").items():
        assert [key for key in EVENT_DATA[name].__struct_fields__ if f"`{key}`" not in text] == []
