    push {r4-r7, lr}
    mov r4, r8
    mov r5, r9
    mov r6, r10
    push {r4-r6}
    lsls r2, r2, #2
    adds r1, r1, r2
    lsrs r2, r3, #16
    uxth r3, r3
    lsls r3, r3, #2
    push {r1, r2, r3}       @ the next scale, runs to go, and bytes in a run
    movs r4, #1
    lsls r4, r4, #15
    mov r10, r4             @ r10: 0x8000

1:  ldr r7, [sp]            @ the next run
    ldm r7!, {r1, r2, r4, r5}
    str r7, [sp]            @ r1 and r2: the multiplier's high and low halves
    mov r8, r4              @ r8: the left shift
    movs r3, r5             @ r3: the right shift
    movs r4, #1
    lsls r4, r3
    lsrs r4, r4, #1
    mov r9, r4              @ r9: what rounds a positive value
    beq 2f
    subs r4, #1
2:  mov lr, r4              @ lr: what rounds a negative one, so that halves go away from zero
    ldr r4, [sp, #8]
    adds r4, r4, r0
    mov r12, r4             @ r12: the end of the run

3:  ldr r4, [r0]
    mov r5, r8
    lsls r4, r5
    asrs r5, r4, #15        @ r5: the top of the value
    lsls r4, r4, #17
    lsrs r4, r4, #17        @ r4: its low 15 bits
    movs r6, r2
    muls r6, r4
    lsrs r6, r6, #15
    movs r7, r2
    muls r7, r5
    adds r6, r6, r7
    add r6, r10
    asrs r6, r6, #1
    muls r4, r1
    adds r6, r6, r4
    asrs r6, r6, #15
    muls r5, r1
    adds r4, r5, r6         @ r4: value * multiplier / 2^31
    mov r5, r9
    bpl 4f
    mov r5, lr
4:  adds r4, r4, r5
    asrs r4, r3
    sxth r5, r4
    cmp r4, r5
    bne 6f
5:  stm r0!, {r4}
    cmp r0, r12
    bne 3b

    ldr r4, [sp, #4]
    subs r4, #1
    str r4, [sp, #4]
    bne 1b
    add sp, #12
    pop {r4-r6}
    mov r8, r4
    mov r9, r5
    mov r10, r6
    pop {r4-r7, pc}

6:  asrs r4, r4, #31        @ saturate
    mov r5, r10
    subs r5, #1
    eors r4, r5
    b 5b
