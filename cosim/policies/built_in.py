"""The built-in policies by name. Each is imported when it is first asked for, so a run loads only its own."""

from collections.abc import Iterator, Mapping
from pkgutil import resolve_name

from cosim.policies.base import Policy

_HOMES = {
    "uncontrolled": "cosim.policies.simple:Uncontrolled",
    "self-consumption": "cosim.policies.simple:SelfConsumption",
    "price-threshold": "cosim.policies.price_threshold:PriceThreshold",
    "peak-shaving": "cosim.policies.peak_shaving:PeakShaving",
    "least-laxity": "cosim.policies.least_laxity:LeastLaxity",
    "volt-watt": "cosim.policies.volt_watt:VoltWatt",
    "timetable": "cosim.policies.timetable:Timetable",
    "fuzzy": "cosim.methods.fuzzy.policy:Fuzzy",
    "fuzzy-reserve": "cosim.methods.fuzzy.reserve_policy:FuzzyReserve",
    "ces-robust": "cosim.methods.ces_dispatch.policy:CesRobust",
    "ces-plan": "cosim.methods.ces_dispatch.rolling.policy:CesPlan",
    "day-ahead": "cosim.policies.day_ahead:DayAhead",
    "mpc": "cosim.policies.mpc:Mpc",
    "oracle": "cosim.policies.oracle:Oracle",
    "smartpark": "cosim.methods.smartpark.policy:SmartPark",
    "aggregator": "cosim.methods.commitment.policy:UnitCommitment",
}


class _BuiltIn(Mapping[str, type[Policy]]):
    def __getitem__(self, name: str) -> type[Policy]:
        policy: type[Policy] = resolve_name(_HOMES[name])
        return policy

    def __iter__(self) -> Iterator[str]:
        return iter(_HOMES)

    def __len__(self) -> int:
        return len(_HOMES)


BUILT_IN = _BuiltIn()


def is_built_in(policy: object) -> bool:
    """A user's subclass of a built-in policy is not."""
    return _is_built_in_class(type(policy))


def is_batched(policy: object) -> bool:
    """A built-in rule's `batched = True` does not speak for a `decide` that a user's subclass puts in its place."""
    if getattr(policy, "batched", False) is not True:
        return False
    if "batched" in getattr(policy, "__dict__", ()):
        return True
    return _has_built_in(policy, "decide") or not _has_built_in(policy, "batched")


def _has_built_in(policy: object, attribute: str) -> bool:
    owner = next((kind for kind in type(policy).__mro__ if attribute in vars(kind)), object)
    return _is_built_in_class(owner)


def _is_built_in_class(kind: type) -> bool:
    return f"{kind.__module__}:{kind.__qualname__}" in _HOMES.values()
