"""A flipped bit gives a clear error, or changes no value."""

import h5py
import numpy as np
import pytest
from helpers import battery, quiet

import cosim
from cosim.results import store
from cosim.results.journal import Journal, Key, journal_path
from cosim.runs.resuming import open_journal

FLIPS = 400


@pytest.fixture(scope="module")
def results():
    scenario = quiet(batteries=[battery()], loads=[{"peak_kw": 20}], output={"traces": ["import_kw"]})
    return cosim.run(scenario, ["uncontrolled", "peak-shaving"], replications=2, workers=1)


def listed(arrays):
    return [(name, values.shape, values.tobytes()) for name, values in arrays.items()]


def all_of_file(path):
    contents = store.read(path)
    traces = [(key, listed(arrays)) for key, arrays in contents.traces.items()]
    texts = [contents.table.to_csv(), contents.scenario, contents.provenance, contents.network_json]
    return repr([texts, traces, listed(contents.buses), listed(contents.branches)])


def all_of_journal(out):
    journal = open_journal(out, resume=True, overwrite=False)
    try:
        entries = [(key, *journal.entry(key), journal.traces(key)) for key in journal.finished()]
        rows = [(key, facts, listed(arrays), listed(traces)) for key, facts, arrays, traces in entries]
        return repr([journal.header(), journal.finished("traces"), rows])
    finally:
        journal.close()


def refusals(path, read, places):
    """Flip one bit at each place in turn."""
    whole = path.read_bytes()
    expected = read()
    messages = []
    for number, place in enumerate(places):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << number % 8
        path.write_bytes(damaged)
        try:
            assert read() == expected, f"byte {place}"
        except cosim.InputError as error:
            messages.append(str(error))
    assert all(path.name in message for message in messages)
    return len(messages)


@pytest.mark.slow
def test_bits_flipped_all_over_a_results_file(results, tmp_path):
    results.save(path := tmp_path / "r.h5")
    places = np.random.default_rng(0).integers(path.stat().st_size, size=FLIPS)
    assert refusals(path, lambda: all_of_file(path), places) > FLIPS / 2


@pytest.mark.slow
def test_no_flipped_bit_strips_the_checksums(results, tmp_path):
    results.save(path := tmp_path / "r.h5")
    whole = path.read_bytes()
    names = [place for place in range(len(whole)) if whole.startswith(b"checksum", place)]
    assert len(names) >= 2
    places = [place + letter for place in names for letter in range(8)]
    assert refusals(path, lambda: all_of_file(path), places) >= 16


@pytest.mark.parametrize("lost", ["checksums", "checksum", "buses", "traces/1/1", "metrics/losses_kwh"])
def test_a_lost_part_is_noticed(lost, results, tmp_path):
    results.save(tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        del (file.attrs if lost == "checksum" else file)[lost]
    with pytest.raises(cosim.InputError, match="is damaged"):
        cosim.load_results(tmp_path / "r.h5")


def test_a_trace_is_checked_when_it_is_read(results, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_HELD_BYTES", 0)
    results.save(tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        file["traces/1/1/import_kw"][3] += 1
    loaded = cosim.load_results(tmp_path / "r.h5")
    assert loaded.trace("peak-shaving", 0).equals(results.trace("peak-shaving", 0))
    with pytest.raises(cosim.InputError, match="checksum of 'traces/1/1'"):
        loaded.trace("peak-shaving", 1)


def test_an_edited_table_is_saved_with_new_checksums(results, tmp_path):
    results.save(tmp_path / "r.h5")
    edited = cosim.load_results(tmp_path / "r.h5")
    edited.table = edited.table.assign(cost=1.5, note="é", dear=True)
    edited.save(tmp_path / "again.h5")
    row = cosim.load_results(tmp_path / "again.h5").table.iloc[0]
    assert (row.cost, row.note.decode(), row.dear) == (1.5, "é", True)


def test_bits_flipped_all_over_a_journal(tmp_path):
    out = tmp_path / "r.h5"
    rng = np.random.default_rng(0)
    journal = Journal(out)
    with journal.transaction():
        journal.set_header({"references": {"a": "uncontrolled"}})
        for replication in range(3):
            facts = {"metrics": {"cost": rng.random()}}
            journal.add(Key(0, "a", replication), facts, {"buses": rng.random((3, 2))}, {"import_kw": rng.random(8)})
    journal.close()
    used = np.flatnonzero(np.frombuffer(journal_path(out).read_bytes(), "u1"))
    assert refusals(journal_path(out), lambda: all_of_journal(out), rng.choice(used, FLIPS)) > FLIPS / 2
