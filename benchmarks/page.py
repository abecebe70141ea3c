"""Writes the tables of the manual from the saved figures: python -m benchmarks.page"""

import json
import re

from benchmarks.figures import RESULTS, is_missed, number, target

FIGURE_PAGES = [RESULTS.parents[1] / "docs" / name for name in ("benchmarks.md", "system-checks.md")]
_MARKED = re.compile(r"(<!-- figures: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _measured(one):
    text = f"{number(one['value'])} {one['unit']}".strip()
    return f"**{text}**" if is_missed(one) else text


def _table(heading, rows):
    lines = [f"| {' | '.join(cells)} |" for cells in (heading, *rows)]
    return "\n".join([lines[0], "|---" * len(heading) + "|", *lines[1:]])


def _grid(figures):
    columns = list(dict.fromkeys(one["name"] for one in figures))
    rows = {}
    for one in figures:
        rows.setdefault(one["row"], {})[one["name"]] = _measured(one) + (f" ({target(one)})" if target(one) else "")
    return _table(["", *columns], [[row, *(cells.get(name, "") for name in columns)] for row, cells in rows.items()])


def _tables(name):
    path = RESULTS / f"{name}.json"
    if not path.exists():
        return "No figures are saved.\n"
    run = json.loads(path.read_text())
    # Rows that begin with the same figure share a table.
    first_names, grids = {}, {}
    for one in (one for one in run["figures"] if one["row"]):
        grids.setdefault(first_names.setdefault(one["row"], one["name"]), []).append(one)
    listed = [[one["name"], _measured(one), target(one)] for one in run["figures"] if not one["row"]]
    parts = [_grid(figures) for figures in grids.values()]
    parts += [_table(["Figure", "Measured", "Target"], listed)] if listed else []
    taken = f", in {run['minutes']} minutes" if "minutes" in run else ""
    return "\n\n".join([*parts, f"Commit {run['commit']}, {run['date']}, on {run['machine']}{taken}."]) + "\n"


def generated_page(page):
    return _MARKED.sub(lambda marked: marked[1] + _tables(marked[2]) + marked[3], page.read_text())


def write_pages():
    for page in FIGURE_PAGES:
        page.write_text(generated_page(page))


if __name__ == "__main__":
    write_pages()
