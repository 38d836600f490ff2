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
    kind = type(policy)
    return f"{kind.__module__}:{kind.__qualname__}" in _HOMES.values()
