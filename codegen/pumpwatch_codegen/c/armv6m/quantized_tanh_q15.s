    push {r4-r7, lr}
    uxth r4, r2
    lsls r4, r4, #2
    adds r4, r4, r0
    mov r12, r4             @ r12: the end of the values
    lsrs r2, r2, #16
    lsls r2, r2, #2
    adds r0, r0, r2
    movs r4, #20
    subs r4, r4, r3
    movs r2, #3
    lsls r2, r4             @ r2: the factor
    movs r4, #1
    lsls r4, r4, #15
    negs r4, r4
    mov lr, r4              @ lr: -1 in Q15
    adds r6, r1, #2         @ r6: the table from its second entry

1:  ldr r3, [r0]
    muls r3, r2
    adds r3, #128
    asrs r3, r3, #8
    asrs r7, r3, #31        @ r7: all ones if the value is negative
    eors r3, r7
    subs r3, r3, r7
    lsrs r4, r3, #8
    cmp r4, #255
    bhs 4f
    lsls r4, r4, #1
    ldrh r5, [r1, r4]
    ldrh r4, [r6, r4]
    subs r4, r4, r5
    uxtb r3, r3
    muls r3, r4
    adds r3, #128
    asrs r3, r3, #8
    adds r3, r3, r5
    add r3, lr
2:  eors r3, r7             @ tanh(-x) = -tanh(x)
    subs r3, r3, r7
    stm r0!, {r3}
    cmp r0, r12
    bne 1b
    pop {r4-r7, pc}

4:  mov r3, lr              @ past the table's end
    mvns r3, r3
    b 2b
