@ Most sums fit 16 bits, and most scales only shift right, by 15 or less. Then two products are enough,
@ nothing saturates, and one addition does for both roundings:
@     value = (value * multiplier / 2^16 + rounding) >> (15 + right).
.macro finish_short rounding
    adds r4, r4, r5
    add r4, \rounding
    asrs r4, r3
    stm r0!, {r4}
    cmp r0, r12
    bne 3b
.endm

    push {r4-r7, lr}
    mov r4, r8
    mov r5, r9
    mov r6, r10
    mov r7, r11
    push {r4-r7}
    lsls r2, r2, #2
    adds r1, r1, r2
    lsrs r2, r3, #16
    uxth r3, r3
    lsls r3, r3, #2
    push {r1, r2, r3}       @ the next scale, runs to go, and bytes in a run

1:  ldr r4, [sp, #8]        @ the next run
    adds r4, r4, r0
    mov r12, r4             @ r12: its end
    ldr r7, [sp]
    ldm r7!, {r1, r2, r4, r5}
    str r7, [sp]            @ r1 and r2: the multiplier's high and low halves
    mov r8, r4              @ r8: the left shift
    mov r10, r5             @ r10: the right shift
    movs r6, #1
    lsls r6, r5
    lsrs r7, r6, #1
    mov r11, r7             @ r11: half of what that drops
    movs r3, #0             @ r3: the short way's shift, or 0 if this scale has none
    lsrs r7, r5, #4
    orrs r7, r4
    bne 6f
    adds r3, r5, #7
    adds r3, #8
    movs r4, #1
    subs r7, r6, #1
    orrs r7, r4
    lsls r7, r7, #14
    mov lr, r7              @ lr: the rounding of a negative value, so that halves go away from zero
    orrs r6, r4
    lsls r6, r6, #14
    mov r9, r6              @ r9: that of a positive one

3:  ldr r4, [r0]
    sxth r5, r4
    cmp r4, r5
    bne 7f
    muls r5, r2
    asrs r5, r5, #16
    muls r4, r1
    bmi 4f
    finish_short r9
    b 5f
4:  finish_short lr

5:  ldr r4, [sp, #4]
    subs r4, #1
    str r4, [sp, #4]
    bne 1b
    add sp, #12
    pop {r4-r7}
    mov r8, r4
    mov r9, r5
    mov r10, r6
    mov r11, r7
    pop {r4-r7, pc}

6:  ldr r4, [r0]            @ the long way
    mov r5, r8
    lsls r4, r5
7:  asrs r5, r4, #15        @ r5: the top of the value
    lsls r4, r4, #17
    lsrs r4, r4, #17        @ r4: its low 15 bits
    movs r6, r2
    muls r6, r4
    lsrs r6, r6, #15
    movs r7, r2
    muls r7, r5
    adds r6, r6, r7
    asrs r6, r6, #1
    muls r4, r1
    adds r6, r6, r4
    asrs r6, r6, #14
    adds r6, #1
    asrs r6, r6, #1
    muls r5, r1
    adds r4, r5, r6         @ r4: value * multiplier / 2^31
    mov r6, r10
    negs r5, r6
    ands r5, r4
    asrs r5, r5, #31        @ r5: -1 if a negative value is to be shifted
    add r4, r11
    adds r4, r4, r5
    asrs r4, r6
    sxth r5, r4
    cmp r4, r5
    bne 9f
8:  stm r0!, {r4}
    cmp r0, r12
    beq 5b
    cmp r3, #0
    beq 6b
    b 3b

9:  asrs r4, r4, #31        @ saturate
    movs r5, #1
    lsls r5, r5, #15
    subs r5, #1
    eors r4, r5
    b 8b
.purgem finish_short
