# Calling C functions. They may change the vector registers, which may hold the checked call's arguments.

.macro each_vector action
.irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    \action \n
.endr
.endm

.macro save_vector n
    movups [rsp + 16 * \n], xmm\n
.endm

.macro restore_vector n
    movups xmm\n, [rsp + 16 * \n]
.endm

# As call_outside, for a function that does no arithmetic: unless their upper halves are in use, sixteen moves will do.
call_lightly:
    test r15, r15
    jz call_outside
    cmp qword ptr [r15 + Header.vectorSave], VectorSave.IF_IN_USE
    jne call_outside
    mov r11, rax
    mov ecx, 1
    xgetbv
    test al, VectorArea.UPPER_HALVES
    mov rax, r11
    jnz call_outside
    sub rsp, 256
    each_vector save_vector
    call call_aligned
    each_vector restore_vector
    add rsp, 256
    ret

# rax = the function, rdi and rsi = its arguments  ->  rax = its result
call_outside:
    push r12, r13
    mov r12, rsp
    mov r13, rax
    sub rsp, VectorArea.size
    and rsp, -64
    call vector_save
    cmp eax, VectorSave.FXSAVE
    jne .with_xsave
    fxsave [rsp]
    call r13
    fxrstor [rsp]
    jmp .return
.with_xsave:
    xor edx, edx
.irp n, 0, 1, 2, 3, 4, 5, 6, 7                  # xrstor faults unless the header's reserved words are zero
    mov [rsp + VectorArea.header + 8 * \n], rdx
.endr
    mov eax, VectorArea.COMPONENTS
    xsave [rsp]
    call r13
    mov r13, rax
    mov eax, VectorArea.COMPONENTS
    xor edx, edx
    xrstor [rsp]
    mov rax, r13
.return:
    mov rsp, r12
    pop r13, r12
    ret

# The same where no vector register is live, with a third argument in rdx.
call_aligned:
    push r12
    mov r12, rsp
    and rsp, -16
    call rax
    mov rsp, r12
    pop r12
    ret

# ->  rax = the VectorSave that this processor and kernel support. Keeps rdi, rsi and r8 to r11.
vector_save:
    test r15, r15
    jz .detect
    mov rax, [r15 + Header.vectorSave]
    ret
.detect:
    push rbx
    mov eax, 1
    cpuid
    mov eax, VectorSave.FXSAVE
    test ecx, 0x08000000                        # OSXSAVE
    jz .return
    mov eax, 13
    mov ecx, 1
    cpuid
    shr eax, 2                                  # whether xgetbv says what is in use
    and eax, 1
    add eax, VectorSave.XSAVE
.return:
    pop rbx
    ret
