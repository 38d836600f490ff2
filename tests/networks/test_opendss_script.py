"""Scripts are judged against OpenDSS's own reading of them. Whatever they write lands in the test's folder."""

import itertools
import json
import os
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.networks.flow import NetworkError
from cosim.networks.opendss import script as script_module
from cosim.networks.opendss import vocabulary
from cosim.networks.opendss.replay import replayed
from cosim.networks.opendss.script import read_script
from cosim.networks.opendss.tokens import Setting, joined, split

opendssdirect = pytest.importorskip("opendssdirect")

CIRCUIT = """\
Clear
New Circuit.Small basekv=11 bus1=head
New Line.One head middle length=2 r1=0.3 x1=0.4
New Line.Two middle end length=1 r1=0.5 x1=0.3
New Loadshape.Day npts=3 interval=1 mult=(0.5 2 1)
New Load.Farm bus1=end kv=11 kw=900 pf=0.95 daily=Day
New Generator.Mill bus1=middle kv=11 kw=100
New EnergyMeter.Head Line.One 1
Set voltagebases=[11]
Calcv
Solve
"""
LAST_LINE = CIRCUIT.count("\n") + 1


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def engine():
    return replayed([])


def written(folder, more="", name="master.dss"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(CIRCUIT + more + "\n")
    return path


def compiled_by_opendss(path):
    engine = replayed([])
    engine.Text.Command(f'compile "{path}"')
    return engine


def solution(engine):
    engine.Text.Command("solve maxiterations=200 maxcontroliter=200")
    return dict(
        zip(engine.Circuit.AllNodeNames(), np.reshape(engine.Circuit.AllBusVolts(), (-1, 2)).tolist(), strict=True)
    )


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def shape_of(script, name):
    engine = replayed(script.commands)
    engine.LoadShape.Name(name)
    return list(engine.LoadShape.PMult())


@pytest.mark.slow
@pytest.mark.parametrize(
    "master",
    [
        "IEEETestCases/13Bus/IEEE13Nodeckt.dss",
        "IEEETestCases/34Bus/ieee34Mod1.dss",
        "IEEETestCases/LVTestCase/Master.dss",
        "EPRITestCircuits/ckt5/Master_ckt5.dss",
    ],
)
def test_public_circuits_solve_as_from_their_own_scripts(data, tmp_path, master):
    shutil.copytree(data / "feeders" / "opendss", tmp_path / "copy", copy_function=shutil.copyfile)
    path = tmp_path / "copy" / master
    assert solution(replayed(read_script(path).commands)) == solution(compiled_by_opendss(path))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "more",
    [
        "ed line.two len=3 3 0.9",
        "Edit object=Load.Farm, kw = 500, 0.8 ! kw=1",
        "Load.Farm.kw=(100 3 *) pf=0.7 // kw=1",
        "Load.Farm.pf=0.9\nkw=300\nFarm.kvar=20",
        "select line.two\n~ length=4\nm r1=1\nmore x1=2",
        "set object=line.two\n~ length=4",
        "/* a comment\nLoad.Farm.kw=1\n*/ Load.Farm.kw=2\nLoad.Farm.pf=0.7",
        "var @kw=250 @at=middle\nnew load.barn bus1=@at.1 phases=1 kv=6.35 kw=@KW",
        "batchedit line.^\\D+o$ length=5",
        "disa generator.*",
        "open line.two 2 1",
        "open line.two 2\nclose line.two term=2",
        "solve loadm=0.4",
        'new "load.big barn" bus1="middle" kv=11 kw={400} pf=\'0.8\'',
        "edit load.farm kw=[300] , pf=0.5",
        'edit load.farm kw=300 yearly="" pf=0.5',
        "new load.barn like=farm bus1=middle",
        "new loadshape.day mult=(3 2 1)\nload.farm.kw=5",
        "set allowduplicates=yes\nnew load.farm bus1=middle kv=11\n~ kw=700",
        'new linecode.thick r1=0.1 x1=0.1\nreconductor line1=one line2=two linecode=thick edit="len=7"',
        'remove line.two keepload=y editstring="kw=50"',
        "clear\nnew circuit.other\n~ basekv=20\nnew load.farm bus1=sourcebus kv=20 kw=9000",
    ],
)
def test_each_way_of_writing_means_what_it_means_to_opendss(tmp_path, more):
    plain = solution(compiled_by_opendss(written(tmp_path)))
    path = written(tmp_path, more)
    expected = solution(compiled_by_opendss(path))
    assert solution(replayed(read_script(path).commands)) == expected
    assert expected != plain or "close" in more


WRITERS = [
    "Export voltages",
    "ex voltages {folder}/out.csv",
    '"expo" voltages',
    "var @do=export\n@do voltages",
    "sa circuit dir={folder}/saved",
    "sh voltages",
    "du line.one",
    "dist kw=10 file={folder}/spread.dss",
    "_show",
    "estimate",
    "cvrt type=d",
    "new loadshape.s npts=1 mult=(1) action=dblsave",
    "new loadshape.s npts=1 mult=(1) act=s",
    "new loadshape.s npts=1 mult=(1)\n~ a=d",
    "loadshape.day.action=d",
    "batchedit loadshape..* action=d",
    "new tshape.t npts=1 temp=(1) minterval=1 dblsave",
    "new priceshape.p npts=1 price=(1) action=sngsave",
    "energymeter.head.action=save",
    "edit energymeter.head terminal=1 zonedump",
    "generator.mill.debugtrace=yes",
    "edit generator.mill deb=y",
    "edit generator.mill dutystart=0 yes",
    "select generator.mill\ndebug=yes",
    "new storage.s bus1=end kv=11 debugtrace=yes",
    "set tracec=yes",
    "set controlmode=static yes",
    "set recorder=yes",
    "set querylog=yes\n? line.one.r1",
    "solve demand=yes mode=daily number=2\nclosedi",
    "solve mode=harmonics",
    "set datapath={folder}/made",
]


@pytest.mark.parametrize("more", WRITERS)
def test_what_writes_in_opendss_is_skipped_with_a_notice(tmp_path, more):
    path = written(tmp_path, more.format(folder=tmp_path))
    before = contents(tmp_path)
    script = read_script(path)
    solution(replayed(script.commands))
    assert contents(tmp_path) == before
    assert "master.dss, line 1" in script.notices[0]
    compiled_by_opendss(path)
    assert contents(tmp_path) != before


@pytest.mark.slow
def test_no_command_and_no_option_writes(tmp_path):
    lines = [*vocabulary.COMMANDS.names, *(f"set {option}=1\nsolve" for option in vocabulary.OPTIONS.names)]
    engine = replayed([])
    tried = set()
    for line in lines:
        path = written(tmp_path, line)
        try:
            texts = tuple(command.text for command in read_script(path).commands)
            if texts not in tried:
                tried.add(texts)
                engine.Text.Commands(list(texts))
        except NetworkError, opendssdirect.DSSException:
            pass
        assert list(tmp_path.iterdir()) == [path], line


def test_programs_and_libraries_never_reach_opendss(tmp_path):
    more = (
        "dos touch made\nset editor=touch\nfileedit made\nedit generator.mill shaftm=a.so\nnew storage.s dynadll=a.so"
    )
    script = read_script(written(tmp_path, more))
    assert [command.text for command in script.commands[-3:]] == ["solve", "edit generator.mill", "new storage.s"]
    for skipped in ("doscmd", "set editor", "fileedit", "shaftmodel", "dynadll"):
        assert skipped in " ".join(script.notices)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("edit generator.mill userm=a.so", "runs no code"),
        ("edit generator.mill d=1 a.so", "runs no code"),
        ("new capcontrol.c usermodel=a.so", "runs no code"),
        ('new "generator.g debugtrace=yes"', "equals sign"),
        ('edit generator.mill kw=[1" debugtrace=yes]', "equals sign"),
        ('generator.mill.kw=(1" debugtrace="yes)', "equals sign"),
        ("edit load.farm bus1=@lastfile", "@lastfile has no value"),
        ("edit load.farm kww=3", "'kww' is no property of a load. Did you mean 'kw"),
        ("edit load.farm like=farm 3", "no property of a load is left"),
        ("new lode.barn", "Did you mean 'load'"),
        ("exprot voltages", "Did you mean 'export'"),
        ("set lodmult=2", "Did you mean 'loadmult'"),
        ("new bus1=end", "names no object"),
        ("redirect absent.dss", "'absent.dss' is not in"),
        ("redirect master.dss", "leads back to itself"),
        ("redirect .", "is not in"),
        ("new loadshape.s mult=(file=absent.csv)", "'absent.csv' is not in"),
        ("edit load.farm bus1=a\0b", "control character"),
    ],
)
def test_bad_lines_are_refused_with_their_place(tmp_path, more, message):
    with pytest.raises(NetworkError, match=f"master.dss, line {LAST_LINE}: .*({message})"):
        read_script(written(tmp_path, more))


def test_a_part_of_a_circuit_is_refused(tmp_path):
    (tmp_path / "lines.dss").write_text("new line.a")
    with pytest.raises(NetworkError, match="Give the master script"):
        read_script("lines.dss")


def test_an_error_of_opendss_names_the_line_of_the_inner_file(tmp_path):
    (tmp_path / "lines.dss").write_text("\nnew line.three end far linecode=absent")
    with pytest.raises(NetworkError, match=r"lines.dss, line 2: OpenDSS says: .*absent"):
        replayed(read_script(written(tmp_path, "redirect lines")).commands)


def test_redirects_that_multiply_are_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(script_module, "MOST_REDIRECTS", 100)
    for level in range(30):
        (tmp_path / f"{level}.dss").write_text(f"redirect {level + 1}.dss\n" * 2)
    (tmp_path / "30.dss").write_text("")
    with pytest.raises(NetworkError, match="100 redirects"):
        read_script(written(tmp_path, "redirect 0.dss"))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe.dss")
    with pytest.raises(NetworkError, match="is not in"):
        read_script(written(tmp_path, "redirect pipe.dss"))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_files_saved_on_windows(tmp_path, encoding):
    folder = tmp_path / "Étude (2), v=1!"
    files = {
        "Master.dss": CIRCUIT + "Redirect PARTS\\shapes.DSS ! été\nBuscoords C:\\Users\\me\\study\\XY.csv\n\x1a",
        "Parts/Shapes.dss": 'New Loadshape.Été npts=2 mult=(file="..\\my data\\DAY.csv", col=2, header=yes)\n'
        'New Loadshape.b npts=2 csv="..\\My Data\\one.CSV"',
        "My Data/day.csv": "hour,load\n1,0.25\n2,0.75\n",
        "My Data/One.csv": "3\n4\n",
        "xy.csv": "end,3,4\n",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding if name.endswith("dss") else "ascii", newline="\r\n")
    script = read_script(folder / "Master.dss")
    assert script.files == tuple(folder / name for name in files)
    assert shape_of(script, "Été") == [0.25, 0.75]
    assert shape_of(script, "b") == [3, 4]
    assert script.commands[-2].place == f"{folder / 'Parts/Shapes.dss'}, line 2"
    assert f"XY.csv' as {folder / 'xy.csv'}" in script.notices[0]
    engine = replayed(script.commands)
    engine.Circuit.SetActiveBus("end")
    assert engine.Bus.Y() == 4


def test_binary_shapes_are_found_too(tmp_path):
    np.array([0.5, 0.25], "<f4").tofile(tmp_path / "Day.sng")
    script = read_script(written(tmp_path, "new loadshape.s npts=2 mult=(sng=day.SNG) action=norm"))
    assert shape_of(script, "s") == [1, 0.5]


def test_a_marked_data_file_is_refused(tmp_path):
    (tmp_path / "day.csv").write_text("1\n2\n", "utf-8-sig")
    with pytest.raises(NetworkError, match="byte-order mark"):
        read_script(written(tmp_path, "new loadshape.s npts=2 mult=(file=day.csv)"))


def test_names_that_differ_only_in_case_are_not_guessed_between(tmp_path):
    (tmp_path / "part.dss").write_text("")
    (tmp_path / "PART.dss").write_text("")
    if len(list(tmp_path.iterdir())) == 1:
        pytest.skip("this file system ignores case")
    with pytest.raises(NetworkError, match="exact letter case"):
        read_script(written(tmp_path, "redirect Part.dss"))


@pytest.mark.parametrize("entry", ["redirect inner/empty.dss", "compile inner/empty.dss", "cd {folder}/inner"])
def test_the_current_folder_moves_as_in_opendss(tmp_path, entry):
    path = written(tmp_path, entry.format(folder=tmp_path) + "\nredirect size.dss")
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "empty.dss").write_text("! nothing")
    (tmp_path / "inner" / "size.dss").write_text("load.farm.kw=100")
    (tmp_path / "size.dss").write_text("load.farm.kw=200")
    assert solution(replayed(read_script(path).commands)) == solution(compiled_by_opendss(path))


def test_a_study_is_skipped_and_the_circuit_stays_at_one_moment(tmp_path):
    plain = solution(compiled_by_opendss(written(tmp_path)))
    script = read_script(written(tmp_path, "set mode=daily number=2\nsolve\nnew monitor.m line.one\n~ mode=1"))
    assert solution(replayed(script.commands)) == plain
    assert "set mode=daily" in script.notices[0]
    assert "monitor" in script.notices[1]


def test_a_second_new_edits_and_an_empty_value_is_noticed(tmp_path):
    script = read_script(written(tmp_path, 'new Load.FARM kw=5 yearly="" pf=0.5'))
    assert script.commands[-1].text == "edit load.FARM kw=5"
    assert "left out: pf" in script.notices[0]
    assert "second New" in script.notices[1]


def test_the_names_are_those_of_opendss(engine):
    executive = engine.Executive
    assert [executive.Command(n + 1).lower() for n in range(executive.NumCommands())] == vocabulary.COMMANDS.names
    assert [executive.Option(n + 1).lower() for n in range(executive.NumOptions())] == vocabulary.OPTIONS.names
    assert {kind.lower() for kind in engine.Basic.Classes()} == set(vocabulary.PROPERTIES)


@pytest.mark.parametrize("kind", ["load", "generator", "pvsystem", "storage", "line", "transformer", "loadshape"])
def test_abbreviations_resolve_as_in_opendss(engine, kind):
    engine.Text.Commands(["clear", "new circuit.c", f"new {kind}.x"])
    properties = vocabulary.PROPERTIES[kind]
    assert [name.lower() for name in engine.Element.AllPropertyNames()] == properties.names
    numbers = itertools.count()

    def effect(name):
        """The properties that were set, or the complaint."""
        try:
            engine.Text.Command(f"new {kind}.x{next(numbers)} {name}=2")
        except opendssdirect.DSSException as error:
            return error.args[0]
        return list(json.loads(engine.Element.ToJSON()))

    for start in sorted({name[:length] for name in properties.names for length in (1, 2, 3, 4)}):
        if properties.full(start) not in ("usermodel", "shaftmodel", "dynadll"):
            assert effect(start) == effect(properties.full(start)), start


@pytest.mark.slow
@settings(max_examples=400)
@given(st.text("ab  \t,==!/\"'[](){}", max_size=14))
def test_lines_split_as_in_opendss(engine, line):
    engine.Parser.AutoIncrement(False)
    engine.Parser.CmdString(line)
    for setting in [*split(line), Setting("", "")]:
        name = engine.Parser.NextParam()
        assert engine.Parser.StrValue() == setting.value
        if not setting.value:
            break
        assert name == setting.name


@pytest.mark.slow
@settings(max_examples=100)
@given(st.lists(st.tuples(st.sampled_from(["", "kw"]), st.text('a \t,=!/"[](){}', min_size=1, max_size=8)), max_size=4))
def test_opendss_reads_back_what_is_written(engine, pairs):
    engine.Parser.CmdString(joined(Setting(*pair) for pair in pairs))
    for pair in [*pairs, ("", "")]:
        assert (engine.Parser.NextParam(), engine.Parser.StrValue()) == pair
