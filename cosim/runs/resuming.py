"""Start a journal, or take up what an earlier run left."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.foundation.shell import command_line, suits_every_shell
from cosim.policies.built_in import BUILT_IN
from cosim.policies.registry import named
from cosim.results import store
from cosim.results.files import check_replaceable, check_writable, remove_drafts
from cosim.results.journal import Journal, how_to_recover, journal_path
from cosim.runs.identity import changes
from cosim.scenario.schema import Scenario

_MOST_SHOWN = 8


def open_journal(out: Path | None, resume: bool, overwrite: bool) -> Journal:
    """Its header is that of the run to resume, or None."""
    if resume and (out is None or overwrite):
        raise InputError("--resume goes on with the file named by --out. Give that, and leave out --overwrite.")
    if out is None:
        return Journal(None)
    if out.is_file() and not (resume or overwrite):
        raise InputError(f"{out} already exists. Choose another name, or add --resume to extend it or --overwrite.")
    check_writable(out, overwrite=True)
    check_replaceable(out)
    journal = Journal(out)
    try:
        remove_drafts(out)
        if journal.finished() and not (resume or overwrite):
            raise InputError(
                f"{journal_path(out)} holds an unfinished run. Add --resume to finish it, or --overwrite. "
                f"{how_to_recover(out)}"
            )
        if resume and journal.finished() and journal.lacks_checksums():
            raise _from_earlier_release(journal_path(out), f" {how_to_recover(out)}")
        if resume and not journal.lacks_checksums():
            journal.check()
        if not (resume and journal.finished()):
            with journal.transaction():
                if not (resume and _replaces_file(journal)):
                    journal.clear()
                    if resume and out.is_file():
                        _take_over(journal, out)
    except BaseException:
        journal.close()
        raise
    return journal


def _replaces_file(journal: Journal) -> bool:
    """Whether its run was started with --overwrite."""
    return not journal.lacks_checksums() and bool((journal.header() or {}).get("replaces"))


def _from_earlier_release(path: Path, other_cure: str = "") -> InputError:
    """Its replications lack tables, and some networks now give corrected results. A mixture would mislead."""
    return InputError(
        f"{path} cannot be resumed, as an earlier release wrote it, which kept no figures by branch. It is unchanged. "
        f"Choose another --out, or finish it with that release.{other_cure}"
    )


def _take_over(journal: Journal, out: Path) -> None:
    old = store.read(out)
    if "identity" not in old.provenance:
        raise InputError(f"{out} does not record what it depends on, so it cannot be extended. Choose another name.")
    if "branches" not in old.provenance:
        raise _from_earlier_release(out)
    metrics = old.table.loc[:, "replication":].iloc[:, 1:]
    for key, row in zip(store.keys_of(old.table), metrics.to_dict("records"), strict=True):
        arrays = {"buses": old.buses[key], "branches": old.branches.get(key, np.empty((2, 0)))}
        journal.add(key, {"metrics": row, "notices": {}}, arrays, dict(old.traces.get(key, {})))
    kept = {name: old.provenance[name] for name in ("identity", "references", "referee", "policy_notices")}
    journal.set_header(kept)
    journal.is_copy = True


def with_earlier_policies(header: dict[str, Any], journal: Journal, policies: Any, scenario: Scenario) -> Any:
    """Those with earlier results come first and stay, so that nothing is lost and the baseline holds.

    The header may come from anyone. It can pick a built-in policy, or one that the user's own scenario names.
    """
    asked: Mapping[str, Any] = dict(named(scenario.policies if policies is None else policies))
    staying = {key.policy for key in journal.finished()} | set(asked)
    earlier = {name: reference for name, reference in header["references"].items() if name in staying}
    trusted = [*BUILT_IN, *scenario.policies, *scenario.policy]
    trusted += [table.use for table in scenario.policy.values() if table.use]
    unnamed = {name: reference for name, reference in earlier.items() if name not in asked and reference not in trusted}
    if unnamed:
        cures = "".join(f"\n  {_how_to_name(name, reference)}" for name, reference in unnamed.items())
        raise InputError(
            "The run to resume has policies that you have not named, and a results file may not choose what code runs. "
            f"Nothing has changed. If you trust them:{cures}"
        )
    return {**earlier, **asked}


def _how_to_name(name: str, reference: Any) -> str:
    if not isinstance(reference, str):
        return f"the policy {name!r} was a Python object. Pass it again."
    if named(reference)[0][0] == name and reference.isprintable() and suits_every_shell([reference]):
        return f"add --policy {command_line([reference])}"
    return f"add {name!r}: {reference!r} to the policies of cosim.run"


def check_same(header: dict[str, Any], now: dict[str, Any], journal: Journal, out: Path | None) -> None:
    """A policy without a finished replication may have been mended."""
    before = header["identity"]
    started = {key.policy for key in journal.finished()}
    found = list(changes(before["scenario"], now["scenario"])) if started else []
    for name in started:
        found += changes(before["policies"][name], now["policies"][name], f"policy.{name}")
    if found:
        listed = "".join(f"\n  {change}" for change in found[:_MOST_SHOWN])
        other_cure = "" if journal.is_copy or out is None else f" {how_to_recover(out)}"
        raise InputError(
            f"{out} cannot be resumed, as the run has changed:{listed}\nUndo that, or choose another --out.{other_cure}"
        )
