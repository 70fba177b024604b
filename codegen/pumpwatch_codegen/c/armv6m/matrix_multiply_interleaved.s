@ A word w holds the weights b0..b3 of four rows, and total k gathers (w >> 8k) * v. Modulo 2^32, row k's
@ product is then total k less 256 times total k + 1.
.macro add_column value
    ldm r2!, {r3}
    lsrs r0, r3, #8
    muls r0, \value
    add r9, r0
    lsrs r0, r3, #16
    muls r0, \value
    add r10, r0
    lsrs r0, r3, #24
    muls r0, \value
    add r11, r0
    muls r3, \value
    add r8, r3
.endm

    push {r4-r7, lr}
    mov r4, r8
    mov r5, r9
    mov r6, r10
    mov r7, r11
    push {r4-r7}
    adds r2, r2, r3
    ldm r2!, {r3}
    lsrs r4, r3, #16
    lsls r4, r4, #2
    adds r4, r4, r1
    mov lr, r4              @ lr: the end of the vector
    mov r12, r1             @ r12: its start
    uxth r3, r3
    lsls r3, r3, #2
    adds r3, r3, r0
    push {r0, r3}

    movs r0, #0
1:  ldm r1!, {r4-r7}
    subs r0, r0, r4
    subs r0, r0, r5
    subs r0, r0, r6
    subs r0, r0, r7
    cmp r1, lr
    bne 1b
    lsls r0, r0, #7         @ -128 * sum(vector) takes away the weights' bias
    push {r0}               @ the stack holds that, the next product, and the end of the products

2:  mov r1, r12             @ the next four rows
    movs r0, #0
    mov r8, r0
    mov r9, r0
    mov r10, r0
    mov r11, r0
3:  ldm r1!, {r4-r7}
    add_column r4
    add_column r5
    add_column r6
    add_column r7
    cmp r1, lr
    bne 3b

    mov r0, sp
    ldm r0, {r0, r1, r3}
    mov r5, r9
    lsls r4, r5, #8
    subs r4, r0, r4
    add r4, r8
    mov r6, r10
    lsls r7, r6, #8
    subs r5, r5, r7
    adds r5, r5, r0
    adds r6, r6, r0
    mov r7, r11
    adds r0, r0, r7
    lsls r7, r7, #8
    subs r6, r6, r7
    movs r7, r0
    stm r1!, {r4-r7}
    str r1, [sp, #4]
    cmp r1, r3
    bne 2b

    add sp, #12
    pop {r4-r7}
    mov r8, r4
    mov r9, r5
    mov r10, r6
    mov r11, r7
    pop {r4-r7, pc}
.purgem add_column
