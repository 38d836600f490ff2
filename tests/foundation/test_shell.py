"""The readers below follow the documented rules of cmd, PowerShell and the C runtime. No real Windows shell is run."""

import re
import shlex

import pytest
from helpers import battery
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.foundation import system
from cosim.foundation.shell import command_line, suits_every_shell, words_of
from cosim.results.commands import with_plain_commands
from cosim.runs.experiment import _toml
from cosim.scenario.overrides import parse_assignment


def as_cmd_reads(line):
    """Single quotes mean nothing, and backslashes count only before a double quote."""
    assert not re.search(r"%.*%", line), "a variable"
    assert not re.search(r"[&|<>^()]", re.sub(r'"[^"]*"', "", line)), "an operator"
    assert '\\"' not in line, "an escaped quote"
    return [word.replace('"', "") for word in re.findall(r'(?:"[^"]*"|[^ \t"])+', line)]


def as_powershell_reads(line):
    words = []
    for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line):
        assert not re.search(r"""[`$'"“”,;(){}|&<>@#]""", bare), "a special character"
        assert not re.search(r"[`“”]|\$[A-Za-z0-9_{(?$^:]", quoted), "an expansion"
        words.append(quoted or bare)
    return words


TEXT = st.text("ab1 電\\'\"$%&|^<>(){},;@#`“=:._-", min_size=1, max_size=8)


@pytest.mark.slow
@settings(max_examples=100)
@given(path=TEXT, value=TEXT)
def test_both_windows_shells_read_what_was_meant(path, value):
    setting = {"name": [value, 1]}
    words = ["cosim", "run", path, "--set", f"key={_toml(setting)}"]
    assert words_of(shlex.join(words)) == words
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(system, "_PLATFORM", "win32")
        if not suits_every_shell(words):
            assert set(path + value) & set('"$%`“\\') or "'''" in value
            return
        line = command_line(words)
    for read in (as_cmd_reads, as_powershell_reads, words_of):
        *opening, assignment = read(line)
        assert opening == words[:-1]
        assert parse_assignment(assignment) == ("key", setting)


def shown(command):
    provenance = {"notices": [f"Replay it with: {command}"], "failures": [{"command": command}]}
    found = with_plain_commands(provenance)
    assert found["notices"] == [f"Replay it with: {found['failures'][0]['command']}"]
    return found["failures"][0]["command"]


def test_a_stored_command_gets_the_quotes_of_the_system_that_reads_it(monkeypatch):
    posix = """cosim run 'R & D.toml' --set 'market.currency="USD"'"""
    monkeypatch.setattr(system, "_PLATFORM", "win32")
    assert shown(posix) == '''cosim run "R & D.toml" --set "market.currency='USD'"'''
    assert shown("cosim run '$(other)'").startswith("# The stored command is left out")
    assert shown("cosim run a & other").startswith("# The stored command is left out")
    monkeypatch.setattr(system, "_PLATFORM", "linux")
    assert shlex.split(shown(r'cosim run "C:\My Studies\a.toml"')) == ["cosim", "run", r"C:\My Studies\a.toml"]


@pytest.mark.slow
def test_the_command_of_a_run_on_windows_repeats_it(windows, cli):
    assert 'cosim run "my study.toml"' in cli("new", "my study", "--from", "microgrid")[1]
    overrides = {"batteries": [battery(name="O'Neil & Sons")], "days": 1, "replications": 1}
    first = cosim.run("my study.toml", ["self-consumption"], overrides=overrides, workers=1, out="first.h5")
    _, *arguments = as_cmd_reads(first.provenance["command"])
    assert cli(*arguments, "--workers", "1", "--out", "again.h5")[0] == 0
    assert cosim.load_results("again.h5").scenario == first.scenario

    expanded = cosim.run("my study.toml", ["uncontrolled"], overrides=overrides | {"name": "$HOME"}, workers=1)
    assert expanded.provenance["command"].startswith("cosim.run(results.scenario")
