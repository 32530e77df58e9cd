# What happens when a check fails.

# r12 = the vptr, r13 = the Check. Returns only if the program has asked to go on.
handle_violation:
    movsxd rax, dword ptr [rbx + Config.failureHandler]
    test rax, rax
    lea rax, [rbx + rax]
    jnz .call_handler
    address_of rax, Config.imports
    mov rax, [rax + Imports.failureHandler]
    test rax, rax
    jnz .call_handler
    test byte ptr [rbx + Config.options], Option.TRAP
    jnz .trap
    test byte ptr [rbx + Config.options], Option.LOG
    jnz .log
    lea rdi, [rip + text_violation]
    lea rsi, [rip + write_to_stderr]
    call report_check
    test byte ptr [rbx + Config.options], Option.REPORT
    jz die
    call raise_abort
    jmp die
.log:
    call find_site
    test rax, rax
    jz .report
    dec eax
    movsxd rcx, dword ptr [rbx + Config.loggedSites]
    lock bts dword ptr [rbx + rcx], eax
    jc return
.report:
    lea rdi, [rip + text_violation]
    lea rsi, [rip + write_to_log]
    jmp report_check
.trap:
    ud2
.call_handler:
    xor edi, edi                                # a check with no class has no map variable
    cmp word ptr [r13 + Check.strength], Strength.CLASS
    jne .call
    address_of rdi, Config.mapVariables
    mov ecx, [r13 + Check.size + Wanted.mapVariable]
    lea rdi, [rdi + rcx * 8]
.call:
    mov rsi, r12
    jmp call_outside

# The kernel has refused to protect, or to drop, what the checks rely on. A file that only logs protects nothing anyway.
handle_failure_to_seal:
    push rdi, rsi, r8
    begin_line
    lea rdi, [rip + text_cannot_seal]
    call append_text
    call append_module_path
    finish_line
    call write_to_stderr
    drop_line
    pop r8, rsi, rdi
    test byte ptr [rbx + Config.options], Option.LOG
    jnz return

# Dies of SIGABRT, whatever the program has done with that signal: its handler is no longer to be trusted.
die:
    xor eax, eax
    push rax, rax, rax, rax                     # a struct sigaction that asks for the default
    mov edi, Linux.SIGABRT
    mov rsi, rsp
    xor edx, edx
    mov r10d, 8
    mov eax, Syscall.RT_SIGACTION
    syscall
    call raise_abort
    ud2                                         # the first process of a container is immune to its own signals

raise_abort:
    push Linux.SIGABRT_MASK
    mov edi, Linux.SIG_UNBLOCK
    mov rsi, rsp
    xor edx, edx
    mov r10d, 8
    mov eax, Syscall.RT_SIGPROCMASK
    syscall
    mov eax, Syscall.GETPID
    syscall
    mov edi, eax
    mov eax, Syscall.GETTID
    syscall
    mov esi, eax
    mov edx, Linux.SIGABRT
    mov eax, Syscall.TGKILL
    syscall
    pop rax
    ret

text_violation:
    .asciz "vtv: invalid vptr "
text_cannot_seal:
    .asciz "vtv: cannot seal the tables of "
