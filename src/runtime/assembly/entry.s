# The run time's entry points, and the conventions of all its files.
#
# Checks run in signal handlers, after fork and before libc is ready. So a check that passes makes no system call,
# writes nothing but its own stack and hints, and touches no vector register unless it has saved them all.
#
# Throughout:  rbx = this module's Config    r15 = the map, or 0 if it has none yet    rbp = the entry point's frame
# A routine may change rax, rcx, rdx, rsi, rdi and r8 to r11, and keeps the rest, unless it says otherwise.
# One that answers a question, or seeks something, returns eax or rax = 0 with ZF set for "no", and ZF clear otherwise.
# Only entry points have frames, so that one unwind rule covers all other code.
# A label that starts with a dot belongs to the routine above it. `Local.x` is field x of the Frame, from rbp.
# `push` and `pop` take several operands, from left to right.

# Turns a field of a Config into an address.
.macro address_of register, field, config=rbx
    movsxd \register, dword ptr [\config + \field]
    add \register, \config
.endm

# These two make a loop over the loadable segments of the module r8, with each header in r9. They change r10.
.macro before_segments
    mov r9, [r8 + Loaded.segments]
    mov r10, [r8 + Loaded.segmentCount]
    sub r9, Segment.size
.endm

.macro next_load done, again
    add r9, Segment.size
    sub r10, 1
    jb \done
    cmp dword ptr [r9 + Segment.type], PT.LOAD
    jne \again
.endm

.macro enter_frame
    push rbp
    mov rbp, rsp
    push rbx, r12, r13, r14, r15
.endm

.macro find_config
    lea rbx, [rip + config_distance]
    add rbx, [rbx]
.endm

# Completes a frame so that the caller sees no register change, and sets up rbx and r15.
.macro begin_work
    push rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11
    sub rsp, Frame.size
    find_config
    movsxd r15, dword ptr [rbx + Config.state]
    mov r15, [rbx + r15 + State.map]
    mov qword ptr [rbp + Local.transient + Loaded.extent], 0
    mov qword ptr [rbp + Local.codeSize], 0
.endm

# r12 = the vptr and r13 = the Check, from here on.
.macro take_arguments
    mov r12, [rbp + 24]
    movsxd r13, dword ptr [rbp + 16]
    add r13, rbx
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
    test byte ptr [rbx + Config.options], Option.DEBUG
    jz .done
    call trace_check
.done:
    cmp byte ptr [rbp + Local.isEntryRead], 0
    jz .leave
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
    call rax
    end_work
manage_return:
    ret

# The callback of dl_iterate_phdr. rdi = a dl_phdr_info, rdx = an array of a routine and the frame to pass it in r13.
visit_module:
    endbr64
    enter_frame
visit_module_body:
    find_config
    mov r13, [rdx + 8]
    call qword ptr [rdx]
    pop r15, r14, r13, r12, rbx, rbp
visit_module_return:
    ret

# The handler that `join_as_plugin` gives to __cxa_atexit. rdi = a flag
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
