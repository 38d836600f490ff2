"""Make a results file of what a stopped run had finished. Nothing is simulated, and the journal stays as it is."""

from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError, listing, suggestion
from cosim.results import store
from cosim.results.files import check_writable
from cosim.results.journal import SUFFIX, Journal, Key, journal_path
from cosim.results.stopped_journal import stopped_journal
from cosim.runs.gathering import Outline
from cosim.runs.released_outline import released_outline
from cosim.runs.tabulating import Tabulation

_UNCHECKED = (
    "The checks that end a run were not made: that of the power flow by an independent solver, that of the feeder "
    "without devices, and that of the planners' promises."
)


class Recovered(NamedTuple):
    """What was written."""

    path: Path
    sentences: list[str]
    """What it holds, and what was left out. They are among its notices too."""


def recover_run(file: Path, out: Path | None, policies: list[str] | None, overwrite: bool) -> Recovered:
    """`file` is the journal, or the results file that its run was to write."""
    unwritten = file.with_suffix("") if file.suffix == SUFFIX else file
    source = journal_path(unwritten)
    if not source.is_file():
        raise InputError(f"{source} does not exist. Name the file ending in {SUFFIX} that a stopped run left.")
    out = out or unwritten.with_name(f"{unwritten.stem}-recovered.h5")
    if SUFFIX in out.suffix or (out.exists() and out.samefile(source)):
        raise InputError(f"--out: {out} names a journal. End the name in .h5.")
    check_writable(out, overwrite)
    with stopped_journal(unwritten) as journal:
        try:
            contents, sentences = _contents(journal, unwritten, policies)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{source} is damaged ({error!r}). Restore it from a copy.") from error
        store.write(out, contents, overwrite)
    return Recovered(out, sentences)


def _contents(journal: Journal, unwritten: Path, asked: list[str] | None) -> tuple[store.Contents, list[str]]:
    header = journal.header()
    stored = journal.finished()
    bus_counts = _bus_counts_of_sound(journal, stored)
    if header is None or not bus_counts:
        raise InputError(f"{journal_path(unwritten)} holds no finished replication that can be read. Run it again.")
    sound = set(bus_counts)
    policies = _chosen(list(header["references"]), sound, asked)
    keys = _paired(sound, policies)

    if "outline" in header:
        outline = Outline(*header["outline"])
    else:
        outline = released_outline(header, unwritten, {key.point: bus_counts[key] for key in keys})
    provenance = outline.provenance
    points = provenance.get("sweep", [])
    scenarios = [point["scenario"] for point in points] or [outline.scenario]
    rows = Tabulation(keys, (name for scenario in scenarios for name in scenario.get("metrics", {})), header)
    for key in keys:
        rows.add(key, *journal.entry(key))

    counts = Counter(key.point for key in keys if key.policy == policies[0])
    for number, scenario in enumerate(scenarios):
        scenario["replications"] = counts[number]
    outline.scenario["replications"] = min(counts.values())
    sentences = [_held(counts, len(points), policies), *_left_out(header, asked or [], sound, keys, len(stored))]
    provenance |= {
        "notices": [*sentences, _UNCHECKED, *provenance["notices"], *rows.policy_sentences()],
        "referee": {"snapshots": 0, "max_difference_pu": None},
        "failures": [],
    }
    contents = store.Contents(
        table=store.with_swept_values(rows.table(is_sweep=bool(points)), provenance),
        scenario=outline.scenario,
        provenance=provenance,
        traces=store.Traces(journal.finished("traces"), journal.traces),
        network_json=outline.network_json,
        buses=rows.buses,
        branches=rows.branches,
    )
    return contents, sentences


def _bus_counts_of_sound(journal: Journal, keys: list[Key]) -> dict[Key, int]:
    """A damaged replication need not cost the others."""
    counts = {}
    for key in keys:
        with suppress(InputError):
            journal.traces(key)
            counts[key] = journal.entry(key)[1]["buses"].shape[1]
    return counts


def _chosen(known: list[str], finished: set[Key], asked: list[str] | None) -> list[str]:
    for name in asked or []:
        if name not in known:
            raise InputError(f"--policy: the run has no policy '{name}'. {suggestion(name, known)}")
    started = {key.policy for key in finished}
    return list(dict.fromkeys(asked)) if asked else [name for name in known if name in started]


def _paired(finished: set[Key], policies: list[str]) -> list[Key]:
    """In a results file, a policy that lacks a replication counts as having failed in it."""
    by_world = defaultdict[tuple[int, int], set[str]](set)
    for key in finished:
        by_world[key.point, key.replication].add(key.policy)
    keys = [
        Key(point, policy, replication)
        for (point, replication), present in by_world.items()
        if present.issuperset(policies)
        for policy in policies
    ]
    if not keys:
        raise InputError(
            f"No replication was finished by all of {listing(policies)}. Keep fewer of them with --policy. "
            f"Finished: {_by_policy(finished)}."
        )
    return sorted(keys, key=lambda key: (key.point, policies.index(key.policy), key.replication))


def _by_policy(keys: set[Key]) -> str:
    return listing(f"{count:,} of {policy}" for policy, count in sorted(Counter(key.policy for key in keys).items()))


def _held(counts: Counter[int], point_count: int, policies: list[str]) -> str:
    fewest = min(counts.values())
    most = max(counts.values())
    number = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    where = f", at {len(counts)} of the sweep's {point_count} points" if point_count else ""
    return f"Recovered from a stopped run: {number} replication(s) of each of {listing(policies)}{where}."


def _left_out(header: dict[str, Any], asked: list[str], sound: set[Key], kept: list[Key], stored: int) -> list[str]:
    sentences = []
    unpaired = {key for key in sound.difference(kept) if key.policy in asked or not asked}
    if unpaired:
        sentences.append(
            f"Replications that not every policy had finished stay in the journal alone: {_by_policy(unpaired)}. "
            "A journal does not say whether a policy had failed in those, or had not yet reached them."
        )
    present = {key.policy for key in kept}
    absent = [name for name in header["references"] if name not in present]
    if absent:
        reason = "as was asked" if asked else "as they had finished nothing"
        sentences.append(f"These policies are left out, {reason}: {listing(absent)}.")
    if stored > len(sound):
        sentences.append(f"{stored - len(sound):,} replication(s) in the journal are damaged, and are left out.")
    return sentences
