@ r3 = the curve at r3, rounded to Q15.
.macro sigmoid_of_size
    lsrs r4, r3, #9
    lsls r4, r4, #1
    ldrh r5, [r1, r4]
    ldrh r4, [r6, r4]
    subs r4, r4, r5
    ands r3, r2
    muls r3, r4
    asrs r3, r3, #9
    adds r3, r3, r5
    adds r3, #1
    asrs r3, r3, #1
.endm

    push {r4-r7, lr}
    lsls r2, r2, #2
    adds r2, r2, r0
    mov r12, r2             @ r12: the end of the values
    adds r6, r1, #2         @ r6: the table from its second entry
    movs r7, #1
    lsls r2, r7, #9
    subs r2, #1             @ r2: 511
    lsls r7, r7, #15        @ r7: 1 in Q15
1:  ldr r3, [r0]
    lsls r4, r3, #1
    adds r3, r3, r4
    bmi 2f
    sigmoid_of_size
    stm r0!, {r3}
    cmp r0, r12
    bne 1b
    pop {r4-r7, pc}

2:  negs r3, r3             @ sigmoid(-x) = 1 - sigmoid(x)
    sigmoid_of_size
    subs r3, r7, r3
    stm r0!, {r3}
    cmp r0, r12
    bne 1b
    pop {r4-r7, pc}
.purgem sigmoid_of_size
