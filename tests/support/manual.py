"""The manual's examples, and a shell to run them in."""

import os
import re
import shlex
import subprocess

from tests.support.forking import relayed
from tests.support.lab import BIN, QUICK_RATE, ROOT

PAGES = ["README.md", *(str(page.relative_to(ROOT)) for page in sorted((ROOT / "docs").rglob("*.md")))]
SHORT_FITS = f"""
briefly() {{
    case "$2" in
        fit|run) command "$@" --iterations 12 ;;
        init) command "$@" && sed -i s/48000/{QUICK_RATE}/ "$3/lab.toml" ;;
        *) command "$@" ;;
    esac
}}
labctl() {{ briefly labctl "$@"; }}
"""
# `labd serve` goes to the background, as if in a terminal of its own.
# What would change this machine's packages, users or services is only checked for being spelled right.
_PRELUDE = """
daemons=()
trap 'if [ -n "${daemons[*]}" ]; then kill "${daemons[@]}"; wait; fi' EXIT
apt() { [ "$1" = install ]; }
for name in chown useradd usermod systemctl loginctl; do eval "$name() { type -P $name >/dev/null; }"; done
pipx() { [ "$1" = install ] && [ -e "$2/pyproject.toml" ]; }
in_background() {
    "$@" 2>serve.log &
    daemons+=($!)
    until grep -qs ready serve.log; do kill -0 $! && sleep 0.05; done
}
labd() { if [ "$1" = serve ]; then in_background "$(type -P labd)" "$@"; else briefly labd "$@"; fi; }
pw-jack() { if [ "$2" = serve ]; then in_background "$(type -P pw-jack)" "$@"; else command pw-jack "$@"; fi; }
"""


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def filled_in(text, replacements):
    for placeholder, value in replacements.items():
        assert placeholder in text, placeholder
        text = text.replace(placeholder, str(value))
    return text


def run_shell(script, folder, environment, prelude=_PRELUDE + SHORT_FITS, is_forked=True):
    """Returns what it printed. HOME is the folder."""
    programs = folder / ".programs"
    programs.mkdir(exist_ok=True)
    for name in ("labd", "labctl") * is_forked:
        (programs / name).write_text(f'#!/bin/sh\nexec {shlex.join(relayed(name))} "$@"\n')
        (programs / name).chmod(0o755)
    environment = environment | {"PATH": f"{programs}:{BIN}:{os.environ['PATH']}", "HOME": str(folder)}
    command = ["bash", "-e", "-c", prelude + script]
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
