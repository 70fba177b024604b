@ A sum is 32768 too high, so it needs no saturation if it fits 16 unsigned bits.
.macro saturate sum
    asrs r6, \sum, #16
    beq 3f
    asrs \sum, r6, #31
    mvns \sum, \sum
    uxth \sum, \sum
3:
.endm

    push {r4-r7, lr}
    lsls r2, r2, #1
    adds r1, r1, r2
    lsls r3, r3, #2
    adds r3, r3, r0
    mov r12, r3             @ r12: the end of the gates
    movs r3, #1
    lsls r3, r3, #15
    negs r3, r3
    mov lr, r3              @ lr: -32768
1:  ldm r0!, {r2-r5}
    subs r0, #16
    ldm r1!, {r6, r7}
    add r2, r6              @ each word holds two projections
    lsrs r6, r6, #16
    adds r3, r3, r6
    lsls r6, r6, #16
    subs r2, r2, r6
    uxth r6, r7
    adds r4, r4, r6
    lsrs r7, r7, #16
    adds r5, r5, r7
    movs r6, r2
    orrs r6, r3
    orrs r6, r4
    orrs r6, r5
    lsrs r6, r6, #16
    bne 4f
2:  add r2, lr
    add r3, lr
    add r4, lr
    add r5, lr
    stm r0!, {r2-r5}
    cmp r0, r12
    bne 1b
    pop {r4-r7, pc}

4:  saturate r2
    saturate r3
    saturate r4
    saturate r5
    b 2b
.purgem saturate
