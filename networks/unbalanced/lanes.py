"""Arithmetic on lanes that the unbalanced kernel needs. A complex number is a pair: its real and imaginary part."""

from cosim.foundation.arrays import Floats
from cosim.foundation.compiling import piece
from cosim.networks.simd import Lanes, Rows, if_below, in_all_lanes, numbers_in, root

Pair = tuple[Lanes, Lanes]
Map = tuple[Pair, Pair]
"""A linear map of the plane: its images of 1 and of j."""


@piece
def pair_at(rows: Rows, number: int) -> Pair:
    """The complex number of this place."""
    return rows[2 * number], rows[2 * number + 1]


@piece
def put(rows: Rows, number: int, value: Pair) -> None:
    """The reverse of `pair_at`."""
    rows[2 * number] = value[0]
    rows[2 * number + 1] = value[1]


@piece
def in_lanes(value: complex) -> Pair:
    """The same complex number in every lane."""
    return in_all_lanes(value.real), in_all_lanes(value.imag)


@piece
def plus(left: Pair, right: Pair) -> Pair:
    """The sum."""
    return left[0] + right[0], left[1] + right[1]


@piece
def minus(left: Pair, right: Pair) -> Pair:
    """The difference."""
    return left[0] - right[0], left[1] - right[1]


@piece
def times(left: Pair, right: Pair) -> Pair:
    """The product."""
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]


@piece
def map_in_lanes(of_re: complex, of_im: complex) -> Map:
    """The same map in every lane."""
    return in_lanes(of_re), in_lanes(of_im)


@piece
def image(under: Map, value: Pair) -> Pair:
    """What a map makes of a number."""
    of_re, of_im = under
    return of_re[0] * value[0] + of_im[0] * value[1], of_re[1] * value[0] + of_im[1] * value[1]


@piece
def less_image(total: Pair, under: Map, value: Pair) -> Pair:
    """`total` less an image, in four fused steps."""
    of_re, of_im = under
    return total[0] - of_re[0] * value[0] - of_im[0] * value[1], total[1] - of_re[1] * value[0] - of_im[1] * value[1]


@piece
def inverted(under: Map) -> Map:
    """The map that undoes it."""
    of_re, of_im = under
    per_area = 1.0 / (of_re[0] * of_im[1] - of_im[0] * of_re[1])
    return (of_im[1] * per_area, 0.0 - of_re[1] * per_area), (0.0 - of_im[0] * per_area, of_re[0] * per_area)


@piece
def squared(value: Pair) -> Lanes:
    """The square of the size."""
    return value[0] * value[0] + value[1] * value[1]


@piece
def larger(left: Lanes, right: Lanes) -> Lanes:
    """`left` where either is NaN."""
    return if_below(left, right, right, left)


@piece
def logarithm(value: Lanes) -> Lanes:
    """Within 1e-10 from 0.4 to 2.5. The library's function would take the lanes one by one."""
    half_way = root(value)
    z = (half_way - 1.0) / (half_way + 1.0)
    w = z * z
    return z * (4.0 + w * (4 / 3 + w * (4 / 5 + w * (4 / 7 + w * (4 / 9 + w * (4 / 11 + w * (4 / 13)))))))


@piece
def exponential(value: Lanes) -> Lanes:
    """Within 1e-9 of itself from -3 to 3. From -16 to 16 it still rises steadily."""
    x = value * (1 / 16)
    tail = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))
    result = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * tail)))
    result *= result
    result *= result
    result *= result
    return result * result


@piece
def read_column(table: Floats, column: int, first: int, count: int, spare: Rows) -> Lanes:
    """`count` snapshots of one column of [snapshots, columns]. Other lanes get zero."""
    width = table.shape[1]
    source = numbers_in(table)
    target = numbers_in(spare)
    spare[0] = in_all_lanes(0.0)
    for lane in range(count):
        target[lane] = source[(first + lane) * width + column]
    return spare[0]


@piece
def write_column(value: Lanes, table: Floats, column: int, first: int, count: int, spare: Rows) -> None:
    """The reverse of `read_column`."""
    width = table.shape[1]
    source = numbers_in(spare)
    target = numbers_in(table)
    spare[0] = value
    for lane in range(count):
        target[(first + lane) * width + column] = source[lane]
