"""A 64-bit signature of a stretch of words, from which one flipped bit can be found and put right.

One half is the words' parity. The other is a shift register into which each word is added. A changed word
leaves its pattern in the first, and that pattern shifted once for each later word in the second.
"""

from pumpwatch.viper import micropython, ptr32

PARITY = 0
REGISTER = 1
SIGNATURE_WORDS = 2

# Half of 0xB0E1AEF0, with which the register, shifting its sign in, passes through all 2^32 - 1 values.
HALF_TAPS = -0x278F2888
SEED = 1  # so that wiped memory does not pass


@micropython.viper
def sign_words(result: ptr32, words: ptr32, start: int, stop: int):
    """`start` is less than `stop`."""
    parity = 0
    register = SEED
    taps = HALF_TAPS
    taps += taps
    # At most one pass a word of the watch's memory.
    for at in range(start, stop):
        parity ^= words[at]
        register = (register >> 1) ^ (taps & (0 - (register & 1))) ^ words[at]
    result[PARITY] = parity
    result[REGISTER] = register
