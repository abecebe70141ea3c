"""An error or a warning carries a code and its facts, and each client words the remedy."""

import ast
import re

import pytest

from labctl.remedies import COMMANDS
from labd.cli.remedies import REMEDIES
from labd.errors import Message, prefixed, worded
from labd.standalone.remedies import ARGUMENTS
from tests.support.lab import ROOT

TREES = {
    str(path.relative_to(ROOT)): ast.parse(path.read_text())
    for path in ROOT.glob("labd/**/*.py")
    if path.parent.name != "cli"
}
# Each call that gives a code, with the names of its facts.
CODED = [
    (node.args[1].value, [keyword.arg for keyword in node.keywords])
    for tree in TREES.values()
    for node in ast.walk(tree)
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Message" and len(node.args) > 1
    if isinstance(node.args[1], ast.Constant)
]


def test_no_text_outside_the_commands_names_a_command_or_an_option():
    found = [
        (name, node.value)
        for name, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        if re.search(r"labctl |`labd [a-z]| --[a-z]", node.value)
    ]
    assert found == []


def test_every_code_has_a_remedy_that_takes_its_facts():
    examples = {"format": "wav", "knobs": {"drive": 0.5}}
    assert len(CODED) > 60
    for code, names in CODED:
        message = Message("It failed.", code, **{name: examples.get(name, "x") for name in names})
        assert {worded(message, remedies) for remedies in (COMMANDS, REMEDIES, ARGUMENTS)} != {message}, code


def test_no_client_has_a_remedy_for_a_code_that_is_never_given():
    assert {*COMMANDS, *REMEDIES, *ARGUMENTS} == {code for code, _ in CODED}


@pytest.mark.parametrize(
    ("remedies", "ending"), [(COMMANDS, "Use --budget."), (ARGUMENTS, "Pass budget_s."), ({}, "was cut short.")]
)
def test_a_remedy_replaces_another_clients(remedies, ending):
    message = prefixed("At drive=1: ", Message("The fit was cut short.", "raise-budget"))
    text = worded(worded(message, ARGUMENTS), remedies)
    assert (text.startswith("At drive=1: The fit"), text.endswith(ending), text.count("budget")) == (
        True,
        True,
        len(remedies) > 0,
    )


def test_a_refusal_and_a_wait_reach_a_bare_client_as_codes_and_facts(desk):
    refusal = desk.raw(b'{"jsonrpc": "2.0", "id": 1, "method": "job", "params": {"id": "zzzz"}}')["error"]
    assert (refusal["data"], "labctl" in refusal["message"]) == ({"code": "list-jobs", "facts": {}}, False)
    desk.call("pause")
    job = desk.call("submit", kind="measure", device="eq")["id"]
    desk.call("pause", id=job)
    desk.call("resume")
    desk.pass_time(1)
    paused = desk.call("job", id=job)
    assert paused["problems"] == [{"text": paused["reason"], "code": "resume", "facts": {"job": job}}]
    assert desk.call("cancel", id=job)["problems"] == []
