@ Four rows at a time, so that the vector is loaded once for all four. One load gives four weights:
@ for the word w of bytes b0..b3, the sum of b[k] * v[k] equals, modulo 2^32,
@     w * v0 + (w >> 8) * (v1 - 256 v0) + (w >> 16) * (v2 - 256 v1) + (w >> 24) * (v3 - 256 v2).
.macro load_four_columns
    ldm r1!, {r4-r7}
    lsls r0, r6, #8
    subs r7, r7, r0
    lsls r0, r5, #8
    subs r6, r6, r0
    lsls r0, r4, #8
    subs r5, r5, r0
.endm
.macro add_weights total
    lsrs r0, r3, #8
    muls r0, r5
    add \total, r0
    lsrs r0, r3, #16
    muls r0, r6
    add \total, r0
    lsrs r0, r3, #24
    muls r0, r7
    add \total, r0
    muls r3, r4
    add \total, r3
.endm

    push {r4-r7, lr}
    mov r4, r8
    mov r5, r9
    mov r6, r10
    mov r7, r11
    push {r4-r7}
    uxth r4, r3
    mov r12, r4             @ r12: bytes in a row
    lsls r5, r4, #2
    adds r5, r5, r1
    mov lr, r5              @ lr: the end of the vector
    lsls r5, r4, #1
    adds r6, r5, r4
    lsrs r3, r3, #16
    @ The stack holds the next product, the vector, rows to go, a total's start, and 2 and 3 rows' bytes.
    push {r0, r1, r3, r4, r5, r6}

    movs r0, #0
1:  ldm r1!, {r4-r7}
    subs r0, r0, r4
    subs r0, r0, r5
    subs r0, r0, r6
    subs r0, r0, r7
    cmp r1, lr
    bne 1b
    lsls r0, r0, #7         @ a total starts at -128 * sum(vector), which takes away the weights' bias
    str r0, [sp, #12]

2:  ldr r1, [sp, #4]        @ the next rows
    ldr r0, [sp, #12]
    mov r8, r0
    ldr r3, [sp, #8]
    subs r3, #4
    blt 4f
    str r3, [sp, #8]
    mov r9, r0
    mov r10, r0
    mov r11, r0
3:  load_four_columns
    mov r3, r12
    ldr r3, [r2, r3]
    add_weights r9
    ldr r3, [sp, #16]
    ldr r3, [r2, r3]
    add_weights r10
    ldr r3, [sp, #20]
    ldr r3, [r2, r3]
    add_weights r11
    ldm r2!, {r3}
    add_weights r8
    cmp r1, lr
    bne 3b
    ldr r3, [sp, #20]
    adds r2, r2, r3
    mov r4, r8
    mov r5, r9
    mov r6, r10
    mov r7, r11
    ldr r0, [sp]
    stm r0!, {r4-r7}
    str r0, [sp]
    b 2b

4:  adds r3, #3             @ fewer than four rows are left, so take one
    blt 6f
    str r3, [sp, #8]
5:  load_four_columns
    ldm r2!, {r3}
    add_weights r8
    cmp r1, lr
    bne 5b
    mov r4, r8
    ldr r0, [sp]
    stm r0!, {r4}
    str r0, [sp]
    b 2b

6:  add sp, #24
    pop {r4-r7}
    mov r8, r4
    mov r9, r5
    mov r10, r6
    mov r11, r7
    pop {r4-r7, pc}
.purgem load_four_columns
.purgem add_weights
