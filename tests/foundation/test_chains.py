import gc

import numpy as np
import pytest

from cosim.foundation.arrays import record_type
from cosim.foundation.chains import Chain, Link, Pinned
from cosim.foundation.columns import Columns
from cosim.foundation.compiling import linked


@linked
def append_digit(pinned):
    number, digit = pinned[0]
    if digit[0][0] > 9:
        raise ValueError
    number[0] = 10 * number[0] + digit[0][0]
    return number[0]


@linked
def read_everything(pinned):
    table, count, factor, units, rng, found = pinned[0]
    found[0] = table[2, 1] + table.shape[0]
    found[1] = count * factor
    found[2] = units[1, 2].size + units[1, 2].total * units[1, 2].is_on
    found[3] = rng.random()


@linked
def half(pinned):
    return pinned[0] / 2


def digits(number, *pinned):
    return Chain([Link(append_digit, Pinned((number, digit))) for digit in pinned])


def test_links_run_in_order_on_what_their_arguments_hold_at_the_time():
    number = np.zeros(1, dtype=np.int64)
    first = np.array([1])
    second = Pinned(np.array([2]))
    chain = digits(number, Pinned(first), second)
    gc.collect()
    assert chain() == 12
    first[0] = 3
    second.replace(np.array([4]))
    assert chain() == number[0] == 1234


def test_a_link_that_raises_stops_the_chain():
    number = np.zeros(1, dtype=np.int64)
    with pytest.raises(RuntimeError, match="compiled loop failed"):
        digits(number, *(Pinned(np.array([digit])) for digit in (1, 10, 2)))()
    assert number[0] == 1


def test_compiled_code_reads_each_kind_of_pinned_value_as_python_does():
    table = np.arange(40.0).reshape(5, 8)[::-1, 1::2]
    first = np.array([(4, 0, True), (5, 0, False), (6, 0, True)], record_type("size total", flags="is_on"))
    units = Columns.repeating(first, 2, ("size",))
    units["total"] = [[10, 20, 30], [70, 80, 90]]
    rng = np.random.default_rng(5)
    found = np.zeros(4)
    Chain([Link(read_everything, Pinned((table, -3, 0.5, units, rng, found)))])()
    expected = np.random.default_rng(5).random(2)
    assert found.tolist() == [table[2, 1] + 5, -1.5, 96, expected[0]]
    assert rng.random() == expected[1]


def test_what_would_be_misread_is_refused():
    with pytest.raises(TypeError, match="cannot take the place"):
        Pinned(np.zeros((2, 3))).replace(np.zeros((3, 2)).T)
    with pytest.raises(TypeError, match="bool cannot be pinned"):
        Pinned((1, True))
    with pytest.raises(TypeError, match="half must return an integer"):
        Chain([Link(half, Pinned(3))])
