"""What a policy sees of each kind of device: read-only copies, one array entry for each device."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

from numpy.typing import NDArray

from cosim.foundation.arrays import Floats
from cosim.foundation.columns import EVERY_FIELD, FLOAT, Columns, Layout, as_code

FOR_COMPILED_CODE = 0
"""In place of some columns' bits: all that differ between worlds. Compiled code reads the rest from their first row."""


class Column:
    """Declares one array of a view."""

    position: int
    """In its view's layout."""

    def __init__(self, code: str = FLOAT) -> None:
        self.code = code

    def __get__(self, devices: Devices, owner: type) -> NDArray[Any]:
        if devices is None:
            return self
        if devices._fill_in and not devices._seen.by_world >> self.position & 1:
            devices._fill_in(1 << self.position)
        plane = devices._planes[self.position]
        return plane if self.code is FLOAT else as_code(plane, self.code)


class Devices:
    """The view of one kind. Its length is the number of devices."""

    __slots__ = ("__weakref__", "_fill_in", "_names", "_planes", "_seen")
    _layout: ClassVar[Layout]

    bus = Column("i8")
    """The position of its bus in `view.vm_pu` and `view.site.bus_names`."""
    power_kw = Column()
    """What it draws from the grid now. Negative when it feeds in."""

    def __init_subclass__(cls) -> None:
        members = {name: member for owner in reversed(cls.__mro__) for name, member in vars(owner).items()}
        columns = {name: member for name, member in members.items() if isinstance(member, Column)}
        for position, column in enumerate(columns.values()):
            column.position = position
        cls._layout = Layout({name: column.code for name, column in columns.items()})

    def __init__(self, names: tuple[str, ...], seen: Columns, planes: Floats) -> None:
        """`planes` is the block of `seen`, shaped as the view is."""
        self._names = names
        self._seen = seen
        self._planes = planes
        self._fill_in: Callable[[int], None] | None = None
        """While some columns are lacking, this adds those whose bits it is given."""

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[Any, ...]:
        self._fill_in_all()
        return type(self), (self._names, self._seen, self._planes)

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    @property
    def records(self) -> Any:
        """For a function compiled with numba, which reads `records[world, device].power_kw` and `records.shape`."""
        if self._fill_in:
            self._fill_in(FOR_COMPILED_CODE)
        return self._seen

    def _fill_in_all(self) -> None:
        if self._fill_in:
            self._fill_in(EVERY_FIELD)
            self._fill_in = None

    def _as_batch(self) -> Self:
        self._fill_in_all()
        return type(self)(self._names, self._seen, self._seen.block)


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
