"""What a policy sees of each kind of device: read-only copies, one array entry for each device."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from cosim.agents.compiling import Records


class Column:
    def __init__(self, code: str = "f8") -> None:
        self.code = code

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, devices: "Devices", owner: type) -> NDArray[Any]:
        return self if devices is None else devices._seen[self._name]


class Devices:
    __slots__ = ("_names", "_seen")
    _dtype: ClassVar[np.dtype[np.void]]

    bus = Column("i8")
    """The position of its bus in `view.vm_pu` and `view.site.bus_names`."""
    power_kw = Column()
    """What it draws from the grid now. Negative when it feeds in."""

    def __init_subclass__(cls) -> None:
        columns = {name: getattr(cls, name) for name in dir(cls)}
        fields = [(name, column.code) for name, column in columns.items() if isinstance(column, Column)]
        cls._dtype = np.dtype(fields, align=True)

    def __init__(self, names: tuple[str, ...], seen: Records) -> None:
        self._names, self._seen = names, seen

    def __len__(self) -> int:
        return len(self._names)

    @property
    def names(self) -> tuple[str, ...]:
        return self._names


class _Stores(Devices):
    __slots__ = ()

    energy_kwh = Column()
    """Stored energy."""
    capacity_kwh = Column()
    """Stored energy when the state of charge is 1."""
    soc = Column()
    """State of charge, 0 to 1."""
    discharge_efficiency = Column()
    """Energy delivered for each stored kWh. With a table, its value at the present set-point."""
    wear_per_kwh = Column()
    """The wear cost of storing and releasing 1 kWh, averaged over a cycle of full depth."""


class BatteriesView(_Stores):
    __slots__ = ()

    min_kwh = Column()
    """Discharging stops here."""
    max_kwh = Column()
    """Charging stops here."""
    max_charge_kw = Column()
    """The most it can draw now. Zero when full."""
    max_discharge_kw = Column()
    """The most it can deliver now, as a positive number. Zero when empty."""
    charge_efficiency = Column()
    """Energy stored for each kWh drawn. With a table, its value at the present set-point."""


class VehiclesView(BatteriesView):
    """An empty charger shows no energy, no need, endless time, and its rating as `max_charge_kw`."""

    __slots__ = ()

    plugged = Column("?")
    """Whether the vehicle is at its charger."""
    charger_kw = Column()
    """The rating of its charger."""
    target_kwh = Column()
    """The stored energy that its owner wants at departure."""
    needed_kwh = Column()
    """What it must still draw from the grid to reach the target."""
    hours_left = Column()
    """Until the declared departure. Never under a minute, even when the vehicle overstays."""
    laxity_hours = Column()
    """How long charging can wait and still finish by the declared departure."""
    departure_error_hours = Column()
    """The standard deviation of the true departure around the declared one."""


class CommunityStorageView(_Stores):
    __slots__ = ()

    wind_kw = Column()
    """What its turbines produce now."""
    wind_kwh = Column()
    """What they have produced since the start."""
    spilled_kwh = Column()
    """What it has spilled since the start."""
    reserve_kwh = Column()
    """Its reserve threshold."""
    max_output_kw = Column()
    """Its converter's limit. Zero when the grid is down."""
    default_output_kw = Column()
    """Its output when the policy sets none."""


class GeneratorsView(Devices):
    __slots__ = ()

    available_kw = Column()
    """What it would feed in now without a limit, as a positive number."""
    rated_kw = Column()
    """Its highest rate for a turbine, and its peak power for PV."""


class InvertersView(Devices):
    __slots__ = ()

    kvar = Column()
    """The reactive power that it draws now. Negative raises the voltage."""
    max_kvar = Column()
    """Its limit, in either direction."""


class ThermalView(Devices):
    __slots__ = ()

    running = Column("?")
    """Whether it is on."""
    locked_hours = Column()
    """How long it must still stay on, or off."""
    min_output_kw = Column()
    """The least that it can deliver now without stopping."""
    max_output_kw = Column()
    """The most that it can deliver now, if it runs."""
