# Calling the kernel and C functions. Those may change the vector registers, which may hold the checked call's arguments.

# rax = a function that does no arithmetic, rdi and rsi = its arguments  ->  rax = its result.
# Unless the vector registers' upper halves are in use, sixteen moves will save them.
call_lightly:
    if r15 == 0, call_outside
    if qword ptr [r15 + Header.vectorSave] != VectorSave.IF_IN_USE, call_outside
    push rax
    mov ecx, 1
    xgetbv
    test al, VectorArea.UPPER_HALVES
    pop rax
    jnz call_outside
    sub rsp, 256
.irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    movups [rsp + 16 * \n], xmm\n
.endr
    call call_aligned
.irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    movups xmm\n, [rsp + 16 * \n]
.endr
    add rsp, 256
    ret

# The same for any function.
call_outside:
    push r12, rax, rsi
    call vector_save
    mov ecx, eax
    pop rsi, rax
    mov r12, rsp
    sub rsp, VectorArea.size
    and rsp, -64
    if ecx != VectorSave.FXSAVE, .with_xsave
    fxsave [rsp]
    call call_aligned
    fxrstor [rsp]
    jmp .return
.with_xsave:
    xor edx, edx
.irp n, 0, 1, 2, 3, 4, 5, 6, 7                  # xrstor faults unless the header's reserved words are zero
    mov [rsp + VectorArea.header + 8 * \n], rdx
.endr
    mov rcx, rax
    mov eax, VectorArea.COMPONENTS
    xsave [rsp]
    mov rax, rcx
    call call_aligned
    mov rcx, rax
    mov eax, VectorArea.COMPONENTS
    xor edx, edx
    xrstor [rsp]
    mov rax, rcx
.return:
    mov rsp, r12
    pop r12
    ret

# The same where no vector register is live, with a third argument in rdx.
call_aligned:
    push rdi, r8, r9, r10, r11, r12
    mov r12, rsp
    and rsp, -16
    call rax
    mov rsp, r12
    pop r12, r11, r10, r9, r8, rdi
    ret

# ->  rax = the VectorSave that this processor and kernel support
vector_save:
    if r15 == 0, .detect
    mov rax, [r15 + Header.vectorSave]
    ret
.detect:
    push rbx
    mov eax, 1
    cpuid
    mov eax, VectorSave.FXSAVE
    unless ecx & 0x08000000, .return            # OSXSAVE
    mov eax, 13
    mov ecx, 1
    cpuid
    shr eax, 2                                  # whether xgetbv says what is in use
    and eax, 1
    add eax, VectorSave.XSAVE
.return:
    pop rbx
    ret

# eax = a system call; rdi, rsi, rdx and rcx = its arguments  ->  rax = its result, with its sign in the flags; rsi and
# rdx as they were
enter_kernel:
    push r8, r9, r10, r11
    mov r10, rcx
    mov r8, -1                                  # mmap's descriptor and offset
    xor r9d, r9d
    syscall
    pop r11, r10, r9, r8
    test rax, rax
    ret
