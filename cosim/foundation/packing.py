"""Users' code as bytes, for another process."""

import io
from annotationlib import Format, ForwardRef, get_annotations
from types import FunctionType
from typing import Any

import cloudpickle


class _Packer(cloudpickle.Pickler):
    """cloudpickle evaluates annotations, which may name types that only a type checker imports. These go as text."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, ForwardRef):
            return str, (item.__forward_arg__,)
        if isinstance(item, FunctionType):
            try:
                get_annotations(item)
            except NameError:
                item.__annotations__ = get_annotations(item, format=Format.STRING)
        return super().reducer_override(item)


def packed(value: Any) -> bytes:
    """`pickle.loads` turns it back."""
    stream = io.BytesIO()
    _Packer(stream).dump(value)
    return stream.getvalue()
