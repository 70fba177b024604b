"""Kernels that use all that the rules allow, chosen for where C's meaning differs from Python's."""

from pumpwatch.inputs.clock import TICK_MIN as STEP
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

BELOW_ZERO = -3  # ends a comment? */ ??/


@micropython.viper
def bump(words: ptr32, at: int) -> int:
    words[at] += 7
    return words[at]


@micropython.viper
def less(first: int, second: int) -> int:
    return first - second


@micropython.viper
def rounds_down(words: ptr32, halves: ptr16, octets: ptr8, a: int, b: int) -> int:
    """`//`, `%` and `>>` floor. This */ and /* must not end the comment."""
    if b:
        words[0] = a // b
        words[1] = a % b
        words[2] //= b
        words[3] %= b
    words[4] = a // 4 + a % 8 + a // BELOW_ZERO + a % BELOW_ZERO
    words[5] = (a >> 2) + (a << 3) + (BELOW_ZERO << (b & 3))
    words[6] <<= 2
    return --a - -BELOW_ZERO + ~b + +a  # noqa: B002


@micropython.viper
def binds_as_python(words: ptr32, halves: ptr16, octets: ptr8, a: int, b: int) -> int:
    words[0] = 1 if a & 4 == 0 else 0
    words[1] = a | b ^ 9 & a + 1 << 1
    words[2] = a - (b - STEP) - (a + b) * 2
    words[3] = 1 if not a & 1 or b > 0 and a > b else 2 if b else 3  # noqa: RUF021
    words[4] = a or b or 5
    words[5] = a and b
    return int(clamp(a * b // 3 * 2, BELOW_ZERO, 40))


@micropython.viper
def narrows(words: ptr32, halves: ptr16, octets: ptr8, a: int, b: int) -> int:
    words[0] = halves[0] - halves[1] + (octets[0] - octets[1] >> 1)
    halves[2] = a & 0xFFFF
    halves[3] += b & 7
    octets[2] ^= a & 0xFF
    octets[3] //= 3
    return 1 if octets[0] - 200 < 0 else 0


@micropython.viper
def assigns(words: ptr32, halves: ptr16, octets: ptr8, a: int, b: int) -> int:
    low = high = words[0]
    total = count = 0
    a, b = b, a
    words[1], words[2] = words[2], words[1] + a
    first = words[3] = int(bump(words, 3))
    never_read = 4  # noqa: F841
    if a > 0:
        side = 1
    elif b > 0:
        side = 2
    else:
        side = 3
    is_even = a & 1 == 0
    is_both = is_even and not b
    if is_both or not is_even:
        count += 1
    return low + 2 * high + total + count + first + side * b


@micropython.viper
def evaluates_from_the_left(words: ptr32, halves: ptr16, octets: ptr8, a: int, b: int) -> int:
    words[1] = words[0] - int(bump(words, 0))
    words[2] += int(bump(words, 2))
    words[3] = int(less(int(bump(words, 4)), int(bump(words, 4))))
    words[words[5] & 3] = int(bump(words, 5))
    if a > 0 and words[6] < int(bump(words, 6)):
        words[7] = 1
    bump(words, 7)
    return int(bump(words, 0)) if b > 0 else words[0] * 2 - int(bump(words, 0))


@micropython.viper
def loops(words: ptr32, halves: ptr16, octets: ptr8, a: int, b: int) -> int:
    total = 0
    words[0] = a & 7
    for _ in range(words[0]):
        words[0] -= 1
        for _ in range(2):
            total += 1
    stop = b & 7
    last = -1
    for last in range(stop):
        stop -= 1
        total += last
    for at in range(7, 0, BELOW_ZERO):
        words[at] += at
    for at in range(1, 8, 2):
        if at == a & 7:
            continue
        if at == b & 7:
            break
        total += at
    for b in range(b & 3):  # noqa: B020
        total += b
    while True:
        total += 100
        if total > 250:
            return total * 100 + last * 10 + at + b


@micropython.viper
def has_c_words(words: ptr32, halves: ptr16, octets: ptr8, long: int, default: int) -> int:
    signed = long - default
    signed_2 = 1
    floor_div = signed // 2
    NULL = 3
    return signed + signed_2 + floor_div + NULL


CASES = [rounds_down, binds_as_python, narrows, assigns, evaluates_from_the_left, loops, has_c_words]
