"""Where it hurts: the worst bus and the worst branch, and the sentences that name them."""

from typing import Any

import numpy as np
import pandas as pd

Place = dict[str, Any]
"""A row of `bus_risk` or `branch_risk`, with the `policies` that share it and whether it is `beyond_limit`."""

_ROUNDING = 1e-9
_LAST_DIGIT_PU = 1e-4  # a violation is never shown rounded onto the limit
_MOST_SENTENCES = 4
_KINDS = {"line": "line", "trafo": "transformer", "trafo3w": "three-winding transformer", "switch": "switch"}


def buses_worst_first(risks: pd.DataFrame, low_pu: float, high_pu: float) -> pd.DataFrame:
    """By the hours of violation, then by how far the voltage went. Chance alone is 1 at too many."""
    excess_pu = _excess_pu(risks, low_pu, high_pu)
    # A bus whose only hours are steps without a solution says nothing of where the trouble is.
    return _descending(risks, risks["violation_hours"].where(excess_pu > _ROUNDING, 0), excess_pu)


def branches_worst_first(risks: pd.DataFrame) -> pd.DataFrame:
    """By the hours of overload, then by the highest loading."""
    return _descending(risks, risks["overload_hours"], risks["max_loading_percent"])


def _excess_pu(risks: Any, low_pu: float, high_pu: float) -> Any:
    return np.maximum(low_pu - risks["v_min_pu"], risks["v_max_pu"] - high_pu)


def _descending(risks: pd.DataFrame, hours: pd.Series, extreme: pd.Series) -> pd.DataFrame:
    return risks.iloc[np.lexsort((-extreme.to_numpy(float), -hours.to_numpy(float).round(9)))]


def worst_bus(risks: pd.DataFrame, low_pu: float, high_pu: float) -> Place | None:
    """Over all policies. None if no step had a solution."""
    place = _first(buses_worst_first(risks.dropna(subset="v_min_pu"), low_pu, high_pu), "bus")
    return place and place | {"beyond_limit": bool(_excess_pu(place, low_pu, high_pu) > _ROUNDING)}


def worst_branch(risks: pd.DataFrame) -> Place | None:
    """Over all policies. None if no branch has a rating, or no step had a solution."""
    place = _first(branches_worst_first(risks.dropna(subset="max_loading_percent")), "branch")
    return place and place | {"beyond_limit": place["overload_hours"] > 0}


def _first(ranked: pd.DataFrame, label: str) -> Place | None:
    if ranked.empty:
        return None
    here = ranked[ranked[label] == ranked[label].iloc[0]]
    numbers = here.select_dtypes("float").to_numpy()
    alike = np.isclose(numbers, numbers[0], rtol=_ROUNDING, atol=0).all(axis=1)
    (row,) = here.head(1).drop(columns="policy").to_dict("records")
    return row | {"policies": sorted(here["policy"][alike])}


def alone_sentences(alone: dict[str, Any] | None, low_pu: float, high_pu: float) -> list[str]:
    """Of the provenance's `feeder_alone`. Nothing if the feeder keeps its limits."""
    if not alone or not alone["replications_beyond_limits"]:
        return []
    checked = f"{alone['replications_beyond_limits']} of the {alone['replications']} replications checked"
    if alone["replications"] == 1:
        checked = "the one replication checked"
    parts = [f"The feeder breaks its limits before any device is added, in {checked}."]
    bus = alone["worst_bus"]
    if bus:
        parts.append(f"{_capital(bus_name(bus['bus']))} {_violation(bus, low_pu, high_pu)}.")
    branch = alone["worst_branch"]
    if branch:
        parts.append(f"{_capital(_branch_name(branch))} {_overload(branch)}.")
    if alone["diverged_steps"]:
        parts.append(f"The power flow has no solution in {alone['diverged_steps']:,} of their steps.")
    return [" ".join(parts)]


def swept_alone_sentences(points: list[dict[str, Any]]) -> list[str]:
    """The same of the provenance's `sweep`. Points with one finding share a sentence, and the ends stand for many."""
    said: dict[str, list[dict[str, Any]]] = {}
    for point in points:
        network = point["scenario"]["network"]
        for sentence in alone_sentences(point.get("feeder_alone"), network["v_min_pu"], network["v_max_pu"]):
            said.setdefault(sentence, []).append(point)
    sentences = []
    for sentence, alike in said.items():
        where = ", ".join(f"{key} = {value}" for key, value in alike[0]["values"].items())
        if len(alike) == len(points):
            where = "every point"
        elif len(alike) > 1:
            where += f" and {len(alike) - 1} more point(s)"
        sentences.append(f"At {where}: {sentence}")
    if len(sentences) <= _MOST_SENTENCES:
        return sentences
    broken = sum(map(len, said.values()))
    return [sentences[0], sentences[-1], f"In all, the feeder alone breaks its limits at {broken} of the points."]


def bus_sentence(
    bus: Place, low_pu: float, high_pu: float, policies: list[str], diverged: set[str], period: str
) -> str:
    """`diverged` holds the policies that had steps without a solution. `period` is a replication's length."""
    under = _under(bus, policies)
    if not bus["beyond_limit"]:
        nearest_pu = bus["v_min_pu"] if bus["v_min_pu"] - low_pu <= high_pu - bus["v_max_pu"] else bus["v_max_pu"]
        return (
            f"Every bus stays within {low_pu:g} to {high_pu:g} p.u.{_where_solved(diverged)} "
            f"The nearest to a limit is {bus_name(bus['bus'])}, at {nearest_pu:.4f} p.u. under {under}."
        )
    sentence = f"Worst bus: {bus['bus']}, under {under}. It {_violation(bus, low_pu, high_pu)}. {_chance(bus, period)}"
    if diverged.intersection(bus["policies"]):
        sentence += " Steps without a solution are in those hours and that chance."
    return sentence


def branch_sentence(branch: Place, policies: list[str], diverged: set[str], period: str) -> str:
    """`diverged` holds the policies that had steps without a solution. `period` is a replication's length."""
    name = _branch_name(branch)
    under = _under(branch, policies)
    if not branch["beyond_limit"]:
        return (
            f"Every branch stays within its rating{_where_solved(diverged) or '.'} "
            f"The most loaded is {name}, at {branch['max_loading_percent']:.1f} % under {under}."
        )
    sentence = f"Worst branch: {name}, under {under}. It {_overload(branch)}. {_chance(branch, period)}"
    if diverged:
        sentence += " Steps without a solution are left out, so the truth may be worse."
    return sentence


def _where_solved(diverged: set[str]) -> str:
    return " in the steps that have a solution." if diverged else ""


def _under(place: Place, policies: list[str]) -> str:
    *others, last = place["policies"]
    if not others:
        return last
    return "every policy" if len(place["policies"]) == len(policies) else f"{', '.join(others)} and {last}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def bus_name(name: str) -> str:
    """Many networks have the word in their names already."""
    return name if "bus" in name.lower().split() else f"bus {name}"


def _branch_name(branch: Place) -> str:
    kind = _KINDS.get(branch["kind"], branch["kind"])
    numbered = branch["branch"] == f"{branch['kind']} {branch['index']}"
    name = f"{kind} {branch['index']}" if numbered else f"{kind} '{branch['branch']}'"
    if branch["from_bus"] == branch["to_bus"]:
        return f"{name} at {bus_name(branch['from_bus'])}"
    return f"{name} from {bus_name(branch['from_bus'])} to {bus_name(branch['to_bus'])}"


def _violation(bus: Place, low_pu: float, high_pu: float) -> str:
    extremes = []
    if bus["v_min_pu"] < low_pu - _ROUNDING:
        extremes.append(f"falls to {min(bus['v_min_pu'], low_pu - _LAST_DIGIT_PU):.4f}")
    if bus["v_max_pu"] > high_pu + _ROUNDING:
        extremes.append(f"rises to {max(bus['v_max_pu'], high_pu + _LAST_DIGIT_PU):.4f}")
    return (
        f"{' and '.join(extremes)} p.u., and is outside {low_pu:g} to {high_pu:g} p.u. "
        f"for {_hours(bus['violation_hours'])}"
    )


def _overload(branch: Place) -> str:
    loading_percent = max(branch["max_loading_percent"], 100.1)  # rounding must not put it back on the limit
    return f"reaches {loading_percent:,.1f} % of its rating, and is overloaded for {_hours(branch['overload_hours'])}"


def _hours(hours: float) -> str:
    return f"{show_hours(hours)} per replication"


def show_hours(hours: float) -> str:
    """A rare event's mean is never rounded to zero."""
    return f"{hours:,.1f} h" if hours >= 1 else f"{hours:.2g} h"


def _chance(place: Place, period: str) -> str:
    chance, low, high = (f"{100 * place[name]:.3g}" for name in ("chance", "ci_low", "ci_high"))
    return f"The chance of that in {period} is {chance} % ({low} to {high} %)."
