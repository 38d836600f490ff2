"""Make the views of one kind of device.

Making a view takes longer than filling it in. So its memory serves again, unless the policy has kept any part of it.
"""

from sys import getrefcount
from typing import Any

import numpy as np

from cosim.agents.observations import FOR_COMPILED_CODE, Devices
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Indices
from cosim.foundation.columns import EVERY_FIELD, Columns
from cosim.foundation.compiling import for_types_of


class Showcase:
    """Its views show every column."""

    def __init__(self, group: Any, is_batched: bool) -> None:
        """`group` is a `ControlledGroup` that has devices."""
        self._worlds: Worlds = group.worlds
        self._units = group.units
        self._names = group.names
        self._view_type: type[Devices] = group.view_type
        self._is_batched = is_batched
        worlds = self._worlds
        no_view = Columns(self._view_type._layout, np.empty((0, 0, 0)))
        arguments = self._units, worlds.everyone, worlds.now_h, worlds.values, no_view, EVERY_FIELD
        self._describe = for_types_of(group.describe_each, *arguments)
        self._make_room()
        self._latest = self._add_spare(worlds.count)
        self._own_holders = self._holders()

    def show(self, rows: Indices) -> Devices:
        """A copy of what a policy sees in these worlds."""
        worlds = self._worlds
        devices = self._blank(len(rows))
        self._describe(self._units, rows, worlds.now_h, worlds.values, devices._seen, EVERY_FIELD)
        return devices

    def _blank(self, worlds: int) -> Devices:
        """A view of this many worlds that nobody else holds."""
        if self._holders() != self._own_holders:
            self._leave_to_keeper()
        if worlds in self._spares:
            self._latest = self._spares[worlds]
        else:
            self._latest = self._add_spare(worlds)
            self._own_holders = self._holders()
        return self._latest

    def _leave_to_keeper(self) -> None:
        """The policy has kept part of the latest view, so later ones need other memory."""
        self._make_room()

    def _make_room(self) -> None:
        """Views of any number of worlds share it, so each column lies where it lay last, and is still in the cache."""
        self._room = np.empty((self._view_type._layout.fields, self._worlds.count, len(self._names)))
        self._room.setflags(write=False)
        self._spares: dict[int, Devices] = {}

    def _add_spare(self, worlds: int) -> Devices:
        block = self._room[:, :worlds]
        seen = Columns(self._view_type._layout, block)
        self._spares[worlds] = self._view_type(self._names, seen, block if self._is_batched else block[:, 0])
        return self._spares[worlds]

    def _holders(self) -> int:
        """The references to the latest view and its memory. Each column that is taken from it, or slice, adds one."""
        latest = self._latest
        of_view = getrefcount(latest) + getrefcount(latest._seen)
        return of_view + getrefcount(latest._seen.block) + getrefcount(self._room)


class LazyShowcase(Showcase):
    """Its views have the columns that the policy has read before. Any other is filled in when it is read."""

    _lasting_columns: int
    """Those that never change, and that the room already holds for every world."""

    def __init__(self, group: Any, is_batched: bool) -> None:
        super().__init__(group, is_batched)
        self._varying_columns = ~self._view_type._layout.bits(group.settings)
        self._columns_read = 0
        self._rows = self._worlds.everyone
        self._worlds.before_change.append(self._complete_if_kept)
        self._worlds.at_close.append(self._close)

    def show(self, rows: Indices) -> Devices:
        worlds = self._worlds
        devices = self._blank(len(rows))
        self._rows = rows
        devices._fill_in = self._fill_in
        devices._seen.by_world = self._columns_read
        wanted = self._columns_read & ~self._lasting_columns
        self._describe(self._units, rows, worlds.now_h, worlds.values, devices._seen, wanted)
        if rows is worlds.everyone:
            self._lasting_columns = self._columns_read & ~self._varying_columns
        return devices

    def _make_room(self) -> None:
        super()._make_room()
        self._lasting_columns = 0

    def _fill_in(self, wanted: int) -> None:
        seen = self._latest._seen
        lacking = ~seen.by_world
        if wanted == FOR_COMPILED_CODE:
            seen.by_world |= self._varying_columns
        else:
            lacking &= wanted
            seen.by_world |= wanted
            self._columns_read |= wanted
        self._describe(self._units, self._rows, self._worlds.now_h, self._worlds.values, seen, lacking)

    def _complete_if_kept(self) -> None:
        if self._holders() != self._own_holders:
            self._latest._fill_in_all()

    def _leave_to_keeper(self) -> None:
        self._latest._fill_in_all()
        super()._leave_to_keeper()

    def _close(self) -> None:
        """Its spare views refer back to it, which would keep its arrays alive."""
        self._complete_if_kept()
        vars(self).clear()
