@ Rounding a product twice is adding `rounding`, or 2 less to a negative one, before a single shift.
.macro round product, rounding
    asrs r5, \product, #31
    adds \product, \product, r5
    adds \product, \product, r5
    add \product, \rounding
.endm

    push {r4-r7, lr}
    mov r4, r8
    mov r5, r9
    mov r6, r10
    mov r7, r11
    push {r4-r7}
    ldr r4, [sp, #36]
    lsls r4, r4, #2
    adds r4, r4, r3
    ldr r3, [r4]            @ LSTM_UNITS
    ldr r5, [r4, #8]        @ LSTM_CELL_FRACTION_BITS
    ldr r6, [r4, #12]
    mov lr, r6              @ lr: LSTM_CELL_MIN
    ldr r6, [r4, #16]
    mov r10, r6             @ r10: LSTM_CELL_MAX
    lsls r3, r3, #2         @ r3: bytes to the forget gate
    adds r6, r0, r3
    mov r12, r6             @ r12: the end of the input gate
    lsls r6, r3, #1
    adds r6, r6, r3
    mov r11, r6             @ r11: bytes to the candidate
    movs r7, #29
    subs r7, r7, r5
    movs r4, #1
    lsls r6, r4, #14
    adds r6, #1
    mov r9, r6              @ r9: what rounds the part that is kept
    lsls r4, r7
    adds r4, #1
    mov r8, r4              @ r8: what rounds the part that is added
    adds r7, #1             @ r7: its shift

1:  mov r5, r11
    ldr r5, [r0, r5]
    ldr r6, [r0, r3]
    ldm r0!, {r4}
    muls r4, r5
    round r4, r8
    asrs r4, r7
    sxth r5, r4
    cmp r4, r5
    bne 4f
2:  ldr r5, [r1]
    muls r6, r5
    round r6, r9
    asrs r6, r6, #15
    adds r4, r4, r6
    cmp r4, r10
    bgt 5f
    cmp r4, lr
    blt 6f
3:  stm r1!, {r4}
    stm r2!, {r4}
    cmp r0, r12
    bne 1b
    pop {r4-r7}
    mov r8, r4
    mov r9, r5
    mov r10, r6
    mov r11, r7
    pop {r4-r7, pc}

4:  asrs r4, r4, #31        @ saturate
    movs r5, #1
    lsls r5, r5, #15
    subs r5, #1
    eors r4, r5
    b 2b
5:  mov r4, r10
    b 3b
6:  mov r4, lr
    b 3b
.purgem round
