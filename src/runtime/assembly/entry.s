# The run time's entry points, and the conventions of all its files.
#
# Checks run in signal handlers, after fork and before libc is ready. So a check that passes makes no system call,
# writes nothing but its own stack, and touches no vector register unless it has saved them all.
#
# Throughout:  rbx = this module's Config    r15 = its State    rbp = the entry point's frame
# A routine may change rax, rcx, rdx, rsi, rdi and r8 to r11, and keeps the rest, unless it says otherwise.
# Only entry points have frames, so that one unwind rule covers all other code.
# A label that starts with a dot belongs to the routine above it. `Local.x` is field x of the Frame, from rbp.

.macro enter_frame
    push rbp
    mov rbp, rsp
    push rbx
    push r12
    push r13
    push r14
    push r15
.endm

.macro leave_frame
    lea rsp, [rbp - 40]
    pop r15
    pop r14
    pop r13
    pop r12
    pop rbx
    pop rbp
.endm

# Completes a frame so that the caller sees no register change, and sets up rbx and r15.
.macro begin_work
    push rax
    push rcx
    push rdx
    push rsi
    push rdi
    push r8
    push r9
    push r10
    push r11
    sub rsp, Frame.size
    lea rbx, [rip + config_distance]
    add rbx, [rbx]
    movsxd r15, dword ptr [rbx + Config.state]
    add r15, rbx
    xor eax, eax
    mov [rbp + Local.transient + Loaded.start], rax
    mov [rbp + Local.transient + Loaded.end], rax
    mov [rbp + Local.isLearning], rax
    lea rax, [rbp + Local.transient]
    mov [rbp + Local.lastModule], rax
.endm

.macro end_work
    add rsp, Frame.size
    pop r11
    pop r10
    pop r9
    pop r8
    pop rdi
    pop rsi
    pop rdx
    pop rcx
    pop rax
.endm

# Decides what a trampoline's own test could not. Returns only if the call may go on, with nothing changed but flags.
# On the stack, and removed on return: the Check's distance from the Config, then the vptr.
verify:
    enter_frame
verify_body:
    begin_work
    mov r13, [rbp + 16]
    add r13, rbx                                # r13 = the Check, from here on
    mov r12, [rbp + 24]                         # r12 = the vptr
    call judge
    test eax, eax
    jz .refused
    test byte ptr [rbx + Config.options], Option.DEBUG
    jz .done
    call trace_check
    jmp .done
.refused:
    call handle_violation
.done:
    end_work
    leave_frame
verify_return:
    ret 16

# The init routine. rdx = the process's first environment, or 0 in a library. Changes nothing but flags.
initialise:
    enter_frame
initialise_body:
    begin_work
    cmp qword ptr [r15 + State.isInitialised], 0
    jne .done
    mov rdi, rdx
    call fill_and_seal
.done:
    end_work
    leave_frame
initialise_return:
    ret

# The callback of dl_iterate_phdr. rdi = a dl_phdr_info, rdx = an array of a routine and the frame to pass it in r13.
visit_module:
    endbr64
    enter_frame
visit_module_body:
    lea rbx, [rip + config_distance]
    add rbx, [rbx]
    movsxd r15, dword ptr [rbx + Config.state]
    add r15, rbx
    mov r13, [rdx + 8]
    call qword ptr [rdx]
    leave_frame
visit_module_return:
    ret

# The code from here on runs within one of the frames above.
routines:
