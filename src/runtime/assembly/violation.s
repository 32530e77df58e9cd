# What happens when a check fails.

# Returns only if the program has asked to go on.
handle_violation:
    keep rdi
    movsxd rax, dword ptr [rbx + Config.failureHandler]
    test rax, rax
    lea rax, [rbx + rax]
    jnz .call_handler
    address_of rax, Config.imports
    mov rax, [rax + Imports.failureHandler]
    if rax != 0, .call_handler
    if byte ptr [rbx + Config.options] & Option.TRAP, .trap
    if byte ptr [rbx + Config.options] & Option.LOG, .log
    lea rdi, [rip + write_to_stderr]
    call report_violation
    unless byte ptr [rbx + Config.options] & Option.REPORT, die
    call raise_abort
    jmp die
.log:
    lea rdi, [rip + write_to_log]
    call find_site
    jz report_violation
    dec eax
    movsxd rcx, dword ptr [rbx + Config.loggedSites]
    lock bts dword ptr [rbx + rcx], eax
    jnc report_violation
    ret
.trap:
    ud2
.call_handler:
    xor edi, edi                                # a check with no class has no map variable
    if word ptr [r13 + Check.strength] != Strength.CLASS, .call
    address_of rdi, Config.mapVariables
    mov ecx, [r13 + Check.size + Wanted.mapVariable]
    lea rdi, [rdi + rcx * 8]
.call:
    mov rsi, r12
    jmp call_outside

# rdi = the routine that writes the line
report_violation:
    begin_line
    sub qword ptr [rbp + Local.lineEnd], Limit.BUILD
    say "vtv: invalid vptr "
    call append_check
    add qword ptr [rbp + Local.lineEnd], Limit.BUILD
    say " [build "
    call append_build
    say "]"
    finish_line
    call rdi
    drop_line
    ret

# The kernel has refused to protect what the checks rely on. A file that only logs protects nothing anyway.
handle_failure_to_seal:
    begin_line
    say "vtv: cannot seal the tables of "
    call append_module_path
    finish_line
    call write_to_stderr
    drop_line
    if byte ptr [rbx + Config.options] & Option.LOG, return

# Dies of SIGABRT, whatever the program has done with that signal: its handler is no longer to be trusted.
die:
    keep rdi
    push 0, 0, 0, 0                             # a struct sigaction that asks for the default
    mov edi, Linux.SIGABRT
    mov rsi, rsp
    xor edx, edx
    mov ecx, 8
    system Syscall.RT_SIGACTION
    call raise_abort
    ud2                                         # the first process of a container is immune to its own signals

raise_abort:
    keep rdi, r11
    push Linux.SIGABRT_MASK
    mov edi, Linux.SIG_UNBLOCK
    mov rsi, rsp
    xor edx, edx
    mov ecx, 8
    system Syscall.RT_SIGPROCMASK
    add rsp, 8
    system Syscall.GETPID
    mov edi, eax
    system Syscall.GETTID
    mov esi, eax
    mov edx, Linux.SIGABRT
    mov eax, Syscall.TGKILL
    syscall                                     # from here, so that a crash report names this routine
    ret
