    push {r4-r7, lr}
    mov lr, r1              @ lr: the nodes
    uxth r4, r3
    lsls r4, r4, #1
    adds r4, r4, r2
    mov r12, r4             @ r12: the end of the roots
    lsrs r3, r3, #16
    lsls r3, r3, #1
    adds r2, r2, r3         @ r2: the next root
    movs r3, #0             @ r3: the total
    movs r7, #127
    lsls r7, r7, #2         @ r7: masks a feature's offset in bytes
    b 4f

1:  lsrs r6, r6, #21        @ go right
    adds r4, r4, r6
    subs r4, #4
2:  ldm r4!, {r5}           @ r4: the left child
    lsls r6, r5, #23        @ r6: the distance to the right child, at the top
    beq 3f
    lsrs r1, r5, #7
    ands r1, r7
    ldr r1, [r0, r1]
    asrs r5, r5, #16
    cmp r1, r5
    bgt 1b
    b 2b

3:  asrs r5, r5, #16        @ a leaf
    adds r3, r3, r5
4:  cmp r2, r12
    bhs 5f
    ldrh r4, [r2]
    adds r2, #2
    lsls r4, r4, #2
    add r4, lr
    b 2b
5:  movs r0, r3
    pop {r4-r7, pc}
