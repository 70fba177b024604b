    .macro descend right    @ r4: a node's left child. Going left takes no jump
    ldr r5, [r4, r3]        @ r5: the node
2:  .rept 5
    lsls r6, r5, #23        @ r6: the distance to the right child, at the top
    beq 3b
    lsrs r1, r5, #7
    ands r1, r7
    ldr r1, [r0, r1]
    asrs r5, r5, #16
    cmp r1, r5
    bgt \right
    ldm r4!, {r5}
    .endr
    b 2b
    .endm

    push {r4-r7, lr}
    mov r4, r8
    push {r4}
    adds r1, #4
    mov lr, r1              @ lr: the second node
    uxth r4, r3
    lsls r4, r4, #1
    adds r4, r4, r2
    mov r12, r4             @ r12: the end of the roots
    lsrs r3, r3, #16
    lsls r3, r3, #1
    adds r2, r2, r3         @ r2: the next root
    movs r3, #0
    mov r8, r3              @ r8: the total
    subs r3, #4             @ r3: from a left child back to its node
    movs r7, #127
    lsls r7, r7, #2         @ r7: masks a feature's offset in bytes
    cmp r2, r12
    blo 4f
    b 5f

3:  asrs r5, r5, #16        @ a leaf
    add r8, r5
    cmp r2, r12
    bhs 5f
4:  ldrh r4, [r2]
    adds r2, #2
    lsls r4, r4, #2
    add r4, lr
    descend 1f

1:  lsrs r6, r6, #21        @ go right
    adds r4, r4, r6
    descend 1b

5:  mov r0, r8
    pop {r4}
    mov r8, r4
    pop {r4-r7, pc}
    .purgem descend
