# ruff: noqa: F821, ANN001
# mypy: ignore-errors
"""The ARMv6-M version of `signature.py`, which passes over the whole state twice a step."""

from pumpwatch.viper import micropython


@micropython.asm_thumb
def sign_words(r0, r1, r2, r3):
    lsl(r3, r3, 2)
    add(r3, r3, r1)  # r3: the end
    lsl(r2, r2, 2)
    add(r1, r1, r2)  # r1: the next word
    mov(r7, 0xB0)  # r7: the taps
    lsl(r7, r7, 8)
    add(r7, 0xE1)
    lsl(r7, r7, 8)
    add(r7, 0xAE)
    lsl(r7, r7, 8)
    add(r7, 0xF0)
    mov(r5, 0)  # r5: the parity
    mov(r6, 1)  # r6: the register
    label(word)
    ldr(r4, [r1, 0])
    eor(r5, r4)
    data(2, 0x1076)  # asr(r6, r6, 1), which the assembler lacks
    bcc(even)
    eor(r6, r7)
    label(even)
    eor(r6, r4)
    add(r1, 4)
    cmp(r1, r3)
    bne(word)
    str(r5, [r0, 0])
    str(r6, [r0, 4])
    mov(r0, 0)
