# The run time's entry points. They save every register, so the routines that they call need keep none.

.macro enter_frame
    push rbp
    mov rbp, rsp
    push rbx, r12, r13, r14, r15
.endm

.macro begin_work
    push rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11
    sub rsp, Frame.size
    lea rbx, [rip + config_distance]
    add rbx, [rbx]
    movsxd r15, dword ptr [rbx + Config.state]
    mov r15, [rbx + r15 + State.map]
    mov qword ptr [rbp + Local.transient + Loaded.extent], 0
    mov qword ptr [rbp + Local.codeSize], 0
.endm

.macro take_arguments
    mov r12, [rbp + 24]
    address_at r13, rbp + 16
    movzx eax, word ptr [r13 + Check.slot]
    add eax, [rbp + 20]                         # 0, unless a member pointer names the slot
    mov [rbp + Local.slot], rax
.endm

.macro end_work
    lea rsp, [rsp + Frame.size]
    pop r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax, r15, r14, r13, r12, rbx, rbp
.endm

# Decides what a trampoline's own tests could not. Returns only if the call may go on, with nothing changed but flags.
# On the stack: the Check's distance from the Config and a member pointer's slot, in one word that is removed on
# return, then the vptr. If ZF is clear, the table's entry has been judged, and has taken the place of the vptr.
verify:
    enter_frame
verify_body:
    begin_work
    take_arguments
    call judge
    jnz .passed
    call handle_violation
    jmp .done
.passed:
    unless byte ptr [rbx + Config.options] & Option.DEBUG, .done
    call trace_check
.done:
    if byte ptr [rbp + Local.isEntryRead] == 0, .leave
    mov rax, [rbp + Local.entry]
    mov [rbp + 24], rax
.leave:
    end_work
verify_return:
    ret 8

# What a trial file has in its place.
record:
    enter_frame
record_body:
    begin_work
    take_arguments
    call record_check
    xor eax, eax
    end_work
record_return:
    ret 8

# The init routine and the last finaliser. Changes nothing but flags.
# rax = `start_module` or `finish_module`, rdx = the process's first environment, or 0 in a library
manage:
    enter_frame
manage_body:
    begin_work
    mov qword ptr [rbp + Local.slot], 0
    address_of r12, Config.state
    call rax
    end_work
manage_return:
    ret

# The callback of dl_iterate_phdr. rdi = a dl_phdr_info, rdx = a visitor, and the rbx, r15 and rbp that it is to have
visit_module:
    endbr64
    enter_frame
visit_module_body:
    push rbp
    mov rbx, [rdx + 8]
    mov r15, [rdx + 16]
    mov rbp, [rdx + 24]
    call qword ptr [rdx]
    pop rbp, r15, r14, r13, r12, rbx, rbp
visit_module_return:
    ret

# The handler that `watch_for_exit` gives to __cxa_atexit. rdi = a flag
note_exit_handler:
    endbr64
    mov byte ptr [rdi], 1
    ret

# The code from here on runs within one of the frames above.
routines:
yes:
    or eax, 1
return:
    ret
no:
    xor eax, eax
    ret
