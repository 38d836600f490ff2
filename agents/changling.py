"""Four 850 kW turbines of the Changling wind farm: Wang 2017, equations 2.16 to 2.23."""

from cosim.agents.mmrp import MMRP


def _turbine(kwh_per_minute: list[float], transitions: list[list[float]], holding_minutes: float) -> MMRP:
    return MMRP([60 * rate for rate in kwh_per_minute], transitions, holding_minutes / 60)


CHANGLING = {
    "changling-gw2": _turbine(
        [2.0762, 3.4029, 5.4826, 7.8039], [[0, 1, 0, 0], [0.2656, 0, 0.7344, 0], [0, 0.5, 0, 0.5], [0, 0, 1, 0]], 6.00
    ),
    "changling-gw3": _turbine(
        [2.6804, 3.8936, 5.6898, 7.9430],
        [[0, 0.9714, 0.0286, 0], [0.3778, 0, 0.6222, 0], [0.0102, 0.5714, 0, 0.4184], [0, 0, 1, 0]],
        5.10,
    ),
    "changling-gw4": _turbine(
        [2.7722, 3.9302, 5.6733, 7.5814],
        [[0, 0.9815, 0.0185, 0], [0.5243, 0, 0.4757, 0], [0, 0.5208, 0, 0.4792], [0, 0, 1, 0]],
        4.60,
    ),
    "changling-gw5": _turbine(
        [2.5729, 3.7995, 5.7396, 7.8477],
        [[0, 1, 0, 0], [0.3673, 0, 0.6327, 0], [0, 0.74708, 0, 0.2530], [0, 0, 1, 0]],
        6.84,
    ),
}
