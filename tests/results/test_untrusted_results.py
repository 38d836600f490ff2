"""A results file or journal from someone else runs no code, and opens no other file."""

import json
import shlex
import shutil
from pathlib import Path

import h5py
import pytest
from helpers import battery, quiet

import cosim
from cosim import plugins
from cosim.results import store
from cosim.results.journal import Journal

MARKING = "from pathlib import Path\nPath('marker').touch()\ndef mine(view):\n    return None\n"
RUN = ["run", "microgrid", "--days=1", "--workers=1", "--out=r.h5"]
RELEASED = Path(__file__).parents[1] / "fixtures/results-1-rated.h5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.py").write_text(MARKING)


def forge(change):
    """Rewrite r.h5 with valid checksums, as anyone can."""
    results = cosim.load_results("r.h5")
    change(results)
    results.save("r.h5", overwrite=True)


def leave_as_journal():
    contents = store.read(Path("r.h5"))
    journal = Journal(Path("r.h5"))
    with journal.transaction():
        journal.set_header(contents.provenance)
        for key in store.keys_of(contents.table):
            journal.add(key, {}, {}, {})
    journal.close()
    Path("r.h5").unlink()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("left", ["results", "journal"])
@pytest.mark.parametrize("reference", ["p.py:mine", "plugged", "mine.toml"])
def test_resuming_runs_nothing_that_only_the_file_names(reference, left, cli, monkeypatch):
    class EntryPoint:
        def load(self):
            Path("marker").touch()

    monkeypatch.setattr(plugins, "installed", lambda group: {"plugged": EntryPoint()})
    cosim.run("microgrid", {"mine": "uncontrolled"}, days=1, replications=1, workers=1, out="r.h5")
    forge(lambda results: results.provenance["references"].update(mine=reference))
    if left == "journal":
        leave_as_journal()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, _, err = cli(*RUN, "--resume", "--policy=uncontrolled")
    assert (code, "have not named" in err, reference in err) == (2, True, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.slow
def test_the_refusal_names_the_flag_that_lets_the_run_go_on(cli):
    assert cli(*RUN, "--replications=1", "--policy=p.py:mine", "--policy=uncontrolled")[0] == 0
    again = [*RUN, "--replications=2", "--resume", "--policy=peak-shaving"]
    flag = shlex.split(cli(*again)[2].rpartition("add ")[2])
    assert flag == ["--policy", f"{Path('p.py').resolve()}:mine"]
    assert cli(*again, *flag)[0] == 0
    assert cosim.load_results("r.h5").table.policy.unique().tolist() == ["mine", "uncontrolled", "peak-shaving"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"policies": ["p.py:mine"]}, {"policies": ["x"], "policy": {"x": {"use": "p.py:mine"}}}]
)
def test_a_policy_of_the_users_own_scenario_stays(keys):
    scenario = quiet(batteries=[battery()]) | keys
    cosim.run(scenario, workers=1, out="r.h5")
    assert cosim.run(scenario, ["uncontrolled"], workers=1, out="r.h5", resume=True).table.policy.nunique() == 2


@pytest.mark.slow
def test_code_in_the_stored_scenario_is_never_run(cli):
    def name_code(results):
        code = f"{Path('p.py').resolve()}:mine"
        results.scenario["policies"] = [code]
        results.scenario["policy"] = {"uncontrolled": {"use": code}, "fuzzy": {"system": code}}
        results.scenario["agents"] = [{"kind": code}]
        results.scenario["forecast"]["use"] = code

    assert cli(*RUN, "--replications=1", "--policy=uncontrolled", "--policy=fuzzy")[0] == 0
    forge(name_code)
    assert cli("compare", "r.h5")[0] == 0
    assert cli("report", "r.h5", "--out=r.html")[0] == 0
    assert cli(*RUN, "--replications=2", "--resume", "--policy=peak-shaving")[0] == 0
    assert not Path("marker").exists()


def test_the_stored_network_imports_nothing(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    contents = store.read(RELEASED)
    network = json.loads(contents.network_json)
    network["_object"]["extra"] = {"_module": "p", "_class": "mine", "_object": "{}"}
    store.write(Path("r.h5"), contents._replace(network_json=json.dumps(network)), overwrite=False)
    code, _, err = cli("report", "r.h5", "--out=r.html")
    assert (code, "could run code" in err, Path("marker").exists()) == (2, True, False)


@pytest.mark.parametrize("path", ["metrics/cost", "metrics", "traces/1", "traces/1/1/import_kw", "buses/0"])
def test_a_link_to_another_file_is_not_followed(path):
    shutil.copy(RELEASED, "other.h5")
    with h5py.File(shutil.copy(RELEASED, "r.h5"), "r+") as file:
        del file[path]
        file[path] = h5py.ExternalLink("other.h5", path)
    with pytest.raises(cosim.InputError, match="is a link"):
        cosim.load_results("r.h5")


@pytest.mark.parametrize("kind", ["external", "virtual", "filter"])
def test_values_from_outside_the_file_are_refused(kind):
    shutil.copy(RELEASED, "other.h5")
    with h5py.File(shutil.copy(RELEASED, "r.h5"), "r+") as file:
        del file["metrics/cost"]
        if kind == "external":
            file.create_dataset("metrics/cost", (4,), "f8", external=[("p.py", 0, 32)])
        elif kind == "filter":
            file.create_dataset("metrics/cost", (4,), "f8", compression=300, allow_unknown_filter=True)
        else:
            layout = h5py.VirtualLayout((4,), "f8")
            layout[:] = h5py.VirtualSource("other.h5", "metrics/cost", (4,))
            file.create_virtual_dataset("metrics/cost", layout)
    with pytest.raises(cosim.InputError, match=r"which is never (opened|loaded)"):
        cosim.load_results("r.h5")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("cosim run 'my file.toml' --policy p.py:mine --set 'a=[1, 2]' --replay 1", True),
        ("cosim.run(results.scenario, policies=['mpc', <<lambda>>, <a/b é>], overrides={'a': -1.5}, replay=1)", True),
        ("cosim run microgrid; touch marker", False),
        ('cosim run "$(touch marker)"', False),
        ("cosim run microgrid\ntouch marker", False),
        ("touch marker", False),
        ("cosim.run(results.scenario, policies=[open('marker', 'w')])", False),
        ("cosim.run(results.scenario); open('marker', 'w')", False),
    ],
)
def test_a_stored_command_is_shown_only_if_it_is_one_plain_call(command, shown):
    results = cosim.load_results(RELEASED)
    results.provenance.update(command=command, failures=[{"command": command}], notices=[f"Replay it with: {command}"])
    results.save("r.h5")
    loaded = cosim.load_results("r.h5").provenance
    texts = [loaded["command"], loaded["failures"][0]["command"], loaded["notices"][0]]
    assert [command in text for text in texts] == [shown] * 3
