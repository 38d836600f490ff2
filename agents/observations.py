"""What a policy sees of each kind of device: read-only copies, one array entry for each device."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from cosim.foundation.arrays import Records


class Column:
    """Declares one array of a view."""

    def __init__(self, code: str = "f8") -> None:
        self.code = code

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, devices: "Devices", owner: type) -> NDArray[Any]:
        return self if devices is None else devices._seen[self._name]


class Devices:
    """The view of one kind. Its length is the number of devices."""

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
        self._names = names
        self._seen = seen

    def __len__(self) -> int:
        return len(self._names)

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    @property
    def records(self) -> Records:
        """All of its arrays as one structured array, which compiled code can loop over."""
        return self._seen

    def _as_batch(self) -> Self:
        return type(self)(self._names, self._seen[None])


class Stores(Devices):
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
