"""Fills the manual's `<!-- generated: NAME -->` marks from the source, as MkDocs builds the site."""

import inspect
import re

import typer
import typer.main
from typer.cli import get_docs_for_click

from labctl.cli import _app_for
from labctl.remedies import COMMANDS
from labd.cli.commands import app as labd_app
from labd.models.families import FAMILIES
from labd.protocol.formats import FORMATS


def _table(heading, rows):
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (heading, ["---"] * len(heading), *rows))


def commands(program):
    command = typer.main.get_command(labd_app if program == "labd" else _app_for(""))
    text = get_docs_for_click(obj=command, ctx=typer.Context(command), name=program)
    # The page has its own title and introduction. Rich's colour marks are of no use here.
    return re.sub(r"</?span[^>]*>", "", text[text.index("\n## ") :])


def families():
    rows = [(f"`{name}`", one.summary, f"{one.budget_s:g} s") for name, one in FAMILIES.items()]
    return _table(("Family", "Structure", "Most work"), rows)


def formats():
    rows = [(f"`{name}`", f"`{one.suffix}`", one.summary) for name, one in FORMATS.items()]
    return _table(("Format", "Ending", "What it is"), rows)


def codes():
    def facts(remedy):
        names = inspect.signature(remedy).parameters if callable(remedy) else re.findall(r"{(\w+)}", remedy)
        return ", ".join(f"`{name}`" for name in names)

    return _table(("Code", "Facts"), [(f"`{code}`", facts(remedy)) for code, remedy in sorted(COMMANDS.items())])


def on_page_markdown(markdown, **_):
    generators = {one.__name__: one for one in (commands, families, formats, codes)}
    return re.sub(r"<!-- generated: (\w+)(.*?) -->", lambda mark: generators[mark[1]](*mark[2].split()), markdown)
