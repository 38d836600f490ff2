"""The physics of community storage: a fluid queue with a reserve (Wang 2017, equation 2.8 and section 3.1)."""

from cosim.foundation.compiling import piece

_SHORTEST_CYCLE_H = 1 / 3600


@piece
def cycles_too_fast(reserve_kwh: float, drain_kw: float) -> bool:
    """Stopping and starting around so small a soft reserve is the same as passing the wind through."""
    return reserve_kwh < drain_kw * _SHORTEST_CYCLE_H


@piece
def must_refill(energy_kwh: float, refilling: bool, wind_kw: float, drain_kw: float, reserve_kwh: float) -> bool:
    """Whether a soft store has run empty, and has not regained its reserve since."""
    return energy_kwh < reserve_kwh and (refilling or (energy_kwh <= 0 and wind_kw < drain_kw))


@piece
def regime(
    energy_kwh: float,
    refilling: bool,
    wind_kw: float,
    drain_kw: float,
    capacity_kwh: float,
    reserve_kwh: float,
    soft: bool,
) -> tuple[bool, float, float, float]:
    """How the queue moves until its inputs change or it meets a limit.

    Hard reservation never drains below the reserve, and passes the wind through while it rests on it.
    Soft reservation drains to empty, then stops its output until the wind has refilled the reserve.

    Returns:
        Whether the output is stopped for refilling, the rate of change of the stored energy, the outflow,
        and the level at which this regime ends. Wind that is neither stored nor flows out is spilled.
    """
    if soft and cycles_too_fast(reserve_kwh, drain_kw):
        soft = False
        reserve_kwh = 0.0
    is_stopped = energy_kwh < reserve_kwh
    if soft:
        is_stopped = must_refill(energy_kwh, refilling, wind_kw, drain_kw, reserve_kwh)
    if is_stopped:
        return True, wind_kw, 0.0, reserve_kwh
    if wind_kw >= drain_kw:
        return False, wind_kw - drain_kw if energy_kwh < capacity_kwh else 0.0, drain_kw, capacity_kwh
    floor_kwh = 0.0 if soft else reserve_kwh
    if energy_kwh > floor_kwh:
        return False, wind_kw - drain_kw, drain_kw, floor_kwh
    return False, 0.0, wind_kw, floor_kwh
