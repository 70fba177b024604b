    push {r0, r4-r7, lr}
    lsls r3, r3, #2
    adds r3, r3, r1
    mov lr, r3              @ lr: the end
    subs r3, #12
    mov r12, r3             @ r12: four words are left before this
    lsls r2, r2, #2
    adds r1, r1, r2         @ r1: the next word
    movs r0, #0xB0          @ r0: the taps
    lsls r0, r0, #8
    adds r0, #0xE1
    lsls r0, r0, #8
    adds r0, #0xAE
    lsls r0, r0, #8
    adds r0, #0xF0
    movs r2, #0             @ r2: the parity
    movs r3, #1             @ r3: the register
    b 2f

1:  ldm r1!, {r4-r7}
    .irp word, r4, r5, r6, r7
    eors r2, \word
    asrs r3, r3, #1
    bcc 9f
    eors r3, r0
9:  eors r3, \word
    .endr
2:  cmp r1, r12
    blo 1b
    b 4f

3:  ldm r1!, {r4}           @ the last words, one by one
    eors r2, r4
    asrs r3, r3, #1
    bcc 9f
    eors r3, r0
9:  eors r3, r4
4:  cmp r1, lr
    blo 3b
    pop {r0}
    stm r0!, {r2, r3}
    pop {r4-r7, pc}
