"""A user's annotations may name types that only a type checker imports, and a file's helpers travel with it."""

import pytest
from helpers import battery, quiet
from pytest import approx

import cosim
from cosim import plugins
from cosim.runs.object_digest import object_digest

SITE = quiet(batteries=[battery(initial_soc=0)], replications=2)
SOURCE = """
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import cosim

if TYPE_CHECKING:
    from cosim import Replication, Site, View


type Kw = float


@cache
def power_kw(halvings: int) -> Kw:
    return power_kw(halvings - 1) / 2 if halvings else 4.0


class Memory(NamedTuple):
    site: Site


@dataclass
class Charge(cosim.Policy):
    kw: float = 1.0
    site: Site | None = None

    def before_run(self, site: Site) -> None:
        self.memory = Memory(site)

    def decide(self, view: View):
        return cosim.SetPoints(batteries_kw=self.kw * self.memory.site.worlds * power_kw(2))


def doubled(replication: Replication) -> float:
    return 2 * replication.metrics["import_kwh"]
"""


@pytest.mark.slow_after_first
@pytest.mark.parametrize("workers", [1, 2])
def test_such_a_policy_and_metric_run(workers, tmp_path):
    file = tmp_path / "typed.py"
    file.write_text(SOURCE)
    metrics = {"doubled_kwh": plugins.load(f"{file}:doubled", "cosim.metrics")}
    table = cosim.run(SITE, [f"{file}:Charge"], metrics=metrics, workers=workers).table
    assert table.import_kwh.tolist() == approx([24, 24])
    assert table.doubled_kwh.tolist() == approx([48, 48])


def test_moving_an_annotated_class_down_its_file_does_not_refuse_a_resume():
    def digest(source):
        members = {"__name__": "typed"}
        exec(source, members)
        return object_digest(members["Charge"]())

    source = "class Charge:\n    kw: float = 1.0\n"
    assert digest(source) == digest("\n\n" + source)
    assert digest(source) != digest(source.replace("1.0", "2.0"))


@pytest.mark.slow
def test_what_a_worker_cannot_unpack_is_named():
    class Stubborn(cosim.Policy):
        def __deepcopy__(self, memo):
            return self

        def __reduce__(self):
            return int, ("no number",)

        def decide(self, view):
            return None

    with pytest.raises(cosim.InputError, match=r"cannot be sent .*no number.*one worker"):
        cosim.run(SITE, {"stubborn": Stubborn()}, workers=2)


def test_a_studys_setting_of_such_a_type_is_explained(tmp_path):
    file = tmp_path / "typed.py"
    file.write_text("import cosim\nclass Mine(cosim.Study):\n    scales: Sequence[float]\n    def run(self, job): ...")
    with pytest.raises(cosim.InputError, match=r"Mine use the type Sequence.*TYPE_CHECKING"):
        cosim.study(SITE | {"study": {"kind": f"{file}:Mine"}}, workers=1)
