# ruff: noqa: F821, ANN001
# mypy: ignore-errors
"""ARMv6-M versions of the hottest kernels. An ARM build links each in place of its namesake."""

from pumpwatch.viper import micropython


@micropython.asm_thumb
def multiply_int8(r0, r1, r2, r3):
    # The stack holds the end of the products, the start of the vector, and minus the weights' excess.
    lsr(r4, r3, 16)
    lsl(r4, r4, 2)
    add(r4, r4, r0)
    lsl(r3, r3, 16)
    lsr(r3, r3, 14)
    add(r3, r3, r1)  # r3: the end of the vector
    mov(r5, r1)
    mov(r6, 0)
    label(excess)
    ldr(r7, [r1, 0])
    sub(r6, r6, r7)
    add(r1, 4)
    cmp(r1, r3)
    bne(excess)
    lsl(r6, r6, 7)
    push({r4, r5, r6})
    mov(r7, r13)

    label(row)
    ldr(r1, [r7, 4])
    ldr(r6, [r7, 8])
    label(four_columns)
    ldrb(r4, [r2, 0])
    ldr(r5, [r1, 0])
    mul(r4, r5)
    add(r6, r6, r4)
    ldrb(r4, [r2, 1])
    ldr(r5, [r1, 4])
    mul(r4, r5)
    add(r6, r6, r4)
    ldrb(r4, [r2, 2])
    ldr(r5, [r1, 8])
    mul(r4, r5)
    add(r6, r6, r4)
    ldrb(r4, [r2, 3])
    ldr(r5, [r1, 12])
    mul(r4, r5)
    add(r6, r6, r4)
    add(r2, 4)
    add(r1, 16)
    cmp(r1, r3)
    bne(four_columns)
    str(r6, [r0, 0])
    add(r0, 4)
    ldr(r4, [r7, 0])
    cmp(r0, r4)
    bne(row)

    pop({r4, r5, r6})
    mov(r0, 0)


@micropython.asm_thumb
def multiply_interleaved(r0, r1, r2, r3):
    add(r2, r2, r3)
    ldrb(r3, [r2, 0])
    ldrb(r4, [r2, 1])
    lsl(r4, r4, 8)
    add(r3, r3, r4)
    lsl(r3, r3, 2)
    add(r7, r0, r3)  # r7: the end of the products
    ldrb(r3, [r2, 2])
    ldrb(r4, [r2, 3])
    lsl(r4, r4, 8)
    add(r3, r3, r4)
    lsl(r3, r3, 2)
    add(r3, r3, r1)
    mov(r12, r3)  # r12: the end of the vector
    add(r2, 4)
    mov(r4, 0)
    label(excess)
    sub(r3, 4)
    ldr(r5, [r3, 0])
    sub(r4, r4, r5)
    cmp(r3, r1)
    bne(excess)
    lsl(r4, r4, 7)  # r4: minus the weights' excess
    mov(r3, r7)

    label(four_rows)
    push({r0, r1, r3, r4})
    mov(r5, r4)
    mov(r6, r4)
    mov(r7, r4)
    label(two_columns)
    ldr(r0, [r1, 0])
    ldrb(r3, [r2, 0])
    mul(r3, r0)
    add(r4, r4, r3)
    ldrb(r3, [r2, 1])
    mul(r3, r0)
    add(r5, r5, r3)
    ldrb(r3, [r2, 2])
    mul(r3, r0)
    add(r6, r6, r3)
    ldrb(r3, [r2, 3])
    mul(r3, r0)
    add(r7, r7, r3)
    ldr(r0, [r1, 4])
    ldrb(r3, [r2, 4])
    mul(r3, r0)
    add(r4, r4, r3)
    ldrb(r3, [r2, 5])
    mul(r3, r0)
    add(r5, r5, r3)
    ldrb(r3, [r2, 6])
    mul(r3, r0)
    add(r6, r6, r3)
    ldrb(r3, [r2, 7])
    mul(r3, r0)
    add(r7, r7, r3)
    add(r2, 8)
    add(r1, 8)
    mov(r3, r12)
    cmp(r1, r3)
    bne(two_columns)
    pop({r0, r1, r3})
    str(r4, [r0, 0])
    str(r5, [r0, 4])
    str(r6, [r0, 8])
    str(r7, [r0, 12])
    pop({r4})
    add(r0, 16)
    cmp(r0, r3)
    bne(four_rows)
    mov(r0, 0)


@micropython.asm_thumb
def sum_leaves(r0, r1, r2, r3):
    lsl(r4, r3, 16)
    lsr(r4, r4, 15)
    lsr(r3, r3, 16)
    lsl(r3, r3, 1)
    add(r4, r4, r2)
    add(r2, r2, r3)  # r2: the next root
    mov(r12, r4)  # r12: the end of the roots
    mov(r3, 0)  # r3: the total
    b(next_tree)

    label(tree)
    ldrh(r4, [r2, 0])
    add(r2, 2)
    lsl(r4, r4, 2)
    add(r4, r4, r1)  # r4: the node's address
    sub(r4, 4)
    label(go_left)
    mov(r6, 4)
    label(go)
    add(r4, r4, r6)
    ldr(r5, [r4, 0])
    lsl(r7, r5, 16)
    lsl(r6, r5, 23)
    asr(r5, r5, 16)  # r5: threshold or value
    lsr(r6, r6, 21)  # r6: bytes to the right child
    beq(leaf)
    lsr(r7, r7, 25)
    lsl(r7, r7, 2)
    add(r7, r7, r0)
    ldr(r7, [r7, 0])
    cmp(r7, r5)
    bgt(go)
    b(go_left)
    label(leaf)
    add(r3, r3, r5)

    label(next_tree)
    mov(r4, r12)
    cmp(r2, r4)
    bcc(tree)
    mov(r0, r3)


@micropython.asm_thumb
def rescale(r0, r1, r2, r3):
    lsl(r2, r2, 2)
    add(r1, r1, r2)  # r1: this group's scale
    lsr(r2, r3, 16)  # r2: groups to go
    lsl(r3, r3, 16)
    lsr(r3, r3, 14)  # r3: bytes in a group
    label(group)
    add(r4, r0, r3)
    mov(r12, r4)  # r12: the end of the group

    label(value)
    ldr(r4, [r0, 0])
    ldr(r5, [r1, 8])
    lsl(r4, r5)
    asr(r5, r4, 15)  # r5: the top of the value
    lsl(r4, r4, 17)
    lsr(r4, r4, 17)  # r4: its low 15 bits
    ldr(r6, [r1, 4])
    mov(r7, r6)
    mul(r7, r4)
    lsr(r7, r7, 15)
    mul(r6, r5)
    add(r7, r7, r6)
    mov(r6, 1)
    lsl(r6, r6, 15)
    add(r7, r7, r6)
    asr(r7, r7, 1)
    ldr(r6, [r1, 0])
    mul(r4, r6)
    add(r7, r7, r4)
    asr(r7, r7, 15)
    mul(r5, r6)
    add(r4, r5, r7)  # r4: value * multiplier / 2^31

    ldr(r6, [r1, 12])
    mov(r5, 1)
    lsl(r5, r6)
    lsr(r5, r5, 1)
    beq(saturate)
    add(r5, r5, r4)
    asr(r4, r4, 31)
    add(r4, r4, r5)
    asr(r4, r6)

    label(saturate)
    lsl(r5, r4, 16)
    asr(r5, r5, 16)
    cmp(r4, r5)
    beq(store)
    asr(r4, r4, 31)
    mov(r5, 1)
    lsl(r5, r5, 15)
    sub(r5, 1)
    eor(r4, r5)
    label(store)
    str(r4, [r0, 0])
    add(r0, 4)
    mov(r5, r12)
    cmp(r0, r5)
    bne(value)

    add(r1, 16)
    sub(r2, 1)
    bne(group)
    mov(r0, 0)


@micropython.asm_thumb
def sigmoid_q15(r0, r1, r2):
    lsl(r2, r2, 2)
    add(r2, r2, r0)  # r2: the end of the values
    label(value)
    ldr(r3, [r0, 0])
    lsl(r4, r3, 1)
    add(r3, r3, r4)
    asr(r7, r3, 31)  # r7: all ones if the value is negative
    eor(r3, r7)
    sub(r3, r3, r7)  # r3: |3 * value|
    lsr(r4, r3, 9)
    lsl(r4, r4, 1)
    add(r4, r4, r1)
    ldrh(r5, [r4, 0])
    ldrh(r6, [r4, 2])
    sub(r6, r6, r5)
    lsl(r3, r3, 23)
    lsr(r3, r3, 23)
    mul(r3, r6)
    add(r5, 1)
    lsl(r5, r5, 9)
    add(r3, r3, r5)  # r3: the curve, plus 512 to round it

    # For a negative value, 2^25 + 511 - curve is ~r3 + 2^25 + 1024.
    eor(r3, r7)
    asr(r3, r3, 10)
    lsr(r7, r7, 31)
    add(r3, r3, r7)
    lsl(r7, r7, 15)
    add(r3, r3, r7)
    str(r3, [r0, 0])
    add(r0, 4)
    cmp(r0, r2)
    bne(value)
    mov(r0, 0)


@micropython.asm_thumb
def tanh_q15(r0, r1, r2, r3):
    lsl(r4, r2, 16)
    lsr(r4, r4, 14)
    lsr(r2, r2, 16)
    lsl(r5, r2, 2)
    add(r2, r0, r4)  # r2: the end of the values
    add(r0, r0, r5)
    mov(r4, 20)
    sub(r4, r4, r3)
    mov(r3, 3)
    lsl(r3, r4)
    mov(r12, r3)  # r12: the factor

    label(value)
    ldr(r3, [r0, 0])
    mov(r4, r12)
    mul(r3, r4)
    add(r3, 128)
    asr(r3, r3, 8)
    asr(r7, r3, 31)  # r7: all ones if the value is negative
    eor(r3, r7)
    sub(r3, r3, r7)
    lsr(r4, r3, 8)
    cmp(r4, 255)
    bcc(within_table)
    mov(r4, 254)  # the last stretch, at its very end
    mov(r3, 255)
    label(within_table)
    lsl(r4, r4, 1)
    add(r4, r4, r1)
    ldrh(r5, [r4, 0])
    ldrh(r6, [r4, 2])
    sub(r6, r6, r5)
    lsl(r3, r3, 24)
    lsr(r3, r3, 24)
    mul(r3, r6)
    add(r3, 128)
    asr(r3, r3, 8)
    add(r3, r3, r5)
    lsl(r3, r3, 17)
    lsr(r3, r3, 17)  # r3: the curve, less a half
    eor(r3, r7)
    sub(r3, r3, r7)
    str(r3, [r0, 0])
    add(r0, 4)
    cmp(r0, r2)
    bne(value)
    mov(r0, 0)


@micropython.asm_thumb
def add_projection(r0, r1, r2, r3):
    lsl(r2, r2, 1)
    add(r1, r1, r2)
    mov(r2, 1)
    lsl(r2, r2, 15)  # r2: what a projection is kept above its value
    label(row)
    ldr(r4, [r0, 0])
    ldrh(r5, [r1, 0])
    add(r4, r4, r5)
    asr(r5, r4, 16)
    beq(store)
    asr(r4, r4, 31)  # saturate
    mvn(r4, r4)
    lsr(r4, r4, 16)
    label(store)
    sub(r4, r4, r2)
    str(r4, [r0, 0])
    add(r0, 4)
    add(r1, 2)
    sub(r3, 1)
    bne(row)
    mov(r0, 0)
