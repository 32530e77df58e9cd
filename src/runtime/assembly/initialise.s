# Start-up: fill the map variables, register what only the loader knows, and seal it all.
#
# Only permanent modules are registered: the program, this module, and all that those two need. None of them can be
# unloaded before this one. Registering is a matter of speed alone, as `judge` inspects whatever is left out.

# rdi = the process's first environment, or 0
fill_and_seal:
    mov r12, rdi
    call detect_vector_save
    mov [r15 + State.vectorSave], rax
    test byte ptr [rbx + Config.options], Option.LOG + Option.DEBUG
    jz .fill
    mov rdi, r12
    call remember_log_directory
    call trace_static_sets
.fill:
    call fill_map_variables
    mov qword ptr [rbp + Local.moduleCount], 0
    lea rsi, [rip + collect_module]
    call iterate_modules
    call mark_permanent_modules
    call keep_permanent_modules
    mov qword ptr [rbp + Local.isLearning], 1
    call register_own_vtables
    call register_other_modules
    mov qword ptr [r15 + State.isInitialised], 1
    movsxd rdi, dword ptr [rbx + Config.sealedStart]
    add rdi, rbx
    mov esi, [rbx + Config.sealedSize]
    mov edx, Linux.PROT_READ
    mov eax, Syscall.MPROTECT
    syscall
    ret

fill_map_variables:
    movsxd rdi, dword ptr [rbx + Config.mapVariables]
    add rdi, rbx
    mov ecx, [rbx + Config.classes + Table.count]
    xor eax, eax
    call class_set
.next:
    sub ecx, 1
    jb .return
    mov [rdi], rax
    add rdi, 8
    add rax, ClassSet.size
    jmp .next
.return:
    ret

# A visitor for iterate_modules that appends to State.modules. The program comes first.
collect_module:
    endbr64
    mov rax, [r13 + Local.moduleCount]
    imul r8, rax, Loaded.size
    lea r8, [r15 + r8 + State.modules]
    call describe_from_info
    cmp rbx, [r8 + Loaded.config]
    je .root
    cmp qword ptr [r13 + Local.moduleCount], 0
    je .root
    test byte ptr [r8 + Loaded.flags], LoadedFlag.C_RUNTIME
    jz .count
.root:
    or byte ptr [r8 + Loaded.flags], LoadedFlag.PERMANENT
.count:
    inc qword ptr [r13 + Local.moduleCount]
    xor eax, eax
    cmp qword ptr [r13 + Local.moduleCount], Limit.MODULES
    sete al
    ret

# Follows DT_NEEDED from the permanent modules until no more are found.
mark_permanent_modules:
    lea r12, [r15 + State.modules]
    imul r13, qword ptr [rbp + Local.moduleCount], Loaded.size
    add r13, r12
.from_the_top:
    lea r8, [r12 - Loaded.size]
.next_module:
    add r8, Loaded.size
    cmp r8, r13
    jae .return
    mov eax, [r8 + Loaded.flags]
    and eax, LoadedFlag.PERMANENT + LoadedFlag.FOLLOWED
    cmp eax, LoadedFlag.PERMANENT
    jne .next_module
    or byte ptr [r8 + Loaded.flags], LoadedFlag.FOLLOWED
    xor r10d, r10d
.next_name:
    call next_needed
    jz .from_the_top
    call base_name
    call hash_name
    xor edx, edx                                # the one module of that name
    lea rsi, [r12 - Loaded.size]
.next_candidate:
    add rsi, Loaded.size
    cmp rsi, r13
    jae .searched
    cmp rax, [rsi + Loaded.nameHash]
    jne .next_candidate
    test rdx, rdx
    jnz .next_name                              # of two namesakes, either may be a plugin
    mov rdx, rsi
    jmp .next_candidate
.searched:
    test rdx, rdx
    jz .next_name
    or byte ptr [rdx + Loaded.flags], LoadedFlag.PERMANENT
    jmp .next_name
.return:
    ret

# Sorts the permanent modules to the front of State.modules by address, then publishes their number.
keep_permanent_modules:
    lea r12, [r15 + State.modules]
    imul r13, qword ptr [rbp + Local.moduleCount], Loaded.size
    add r13, r12
    xor r14d, r14d
.next_place:
    xor esi, esi                                # the lowest of those that remain
    mov rdx, -1
    lea rdi, [r12 - Loaded.size]
.next_candidate:
    add rdi, Loaded.size
    cmp rdi, r13
    jae .chosen
    test byte ptr [rdi + Loaded.flags], LoadedFlag.PERMANENT
    jz .next_candidate
    cmp rdx, [rdi + Loaded.start]
    jbe .next_candidate
    mov rdx, [rdi + Loaded.start]
    mov rsi, rdi
    jmp .next_candidate
.chosen:
    test rsi, rsi
    jz .return
    mov ecx, Loaded.size
.swap:
    mov rax, [r12 + rcx - 8]
    mov rdx, [rsi + rcx - 8]
    mov [r12 + rcx - 8], rdx
    mov [rsi + rcx - 8], rax
    sub ecx, 8
    jnz .swap
    add r12, Loaded.size
    inc r14
    jmp .next_place
.return:
    mov [r15 + State.moduleCount], r14
    ret

# Registers this module's copied, imported and interposed vtables, and those that its static tables do not settle.
register_own_vtables:
    mov qword ptr [rbp + Local.scanBudget], -1
    movsxd r12, dword ptr [rbx + Config.ownScans + Table.start]
    lea r12, [rbx + r12 + Config.ownScans - OwnScan.size]
    mov r13d, [rbx + Config.ownScans + Table.count]
.next:
    sub r13d, 1
    jb .return
    add r12, OwnScan.size
    movsxd rdi, dword ptr [r12 + OwnScan.start]
    add rdi, rbx
    mov esi, [r12 + OwnScan.length]
    add rsi, rdi
    cmp dword ptr [r12 + OwnScan.isIndirect], 0
    je .register
    mov rdi, [rdi]
    call is_readable
    jz .next
    cmp rbx, [r8 + Loaded.config]               # not interposed
    je .next
    mov esi, [r12 + OwnScan.length]
    add rsi, rdi
    cmp rsi, rdx
    cmova rsi, rdx
.register:
    call register_vtables
    jmp .next
.return:
    ret

register_other_modules:
    mov qword ptr [rbp + Local.scanBudget], Limit.SCAN_TOTAL
    lea r12, [r15 + State.modules - Loaded.size]
    mov r13, [r15 + State.moduleCount]
.next:
    sub r13, 1
    jb .return
    add r12, Loaded.size
    cmp rbx, [r12 + Loaded.config]
    je .next
    mov r8, r12
    call uses_cxx
    test eax, eax
    jz .next
    lea rsi, [rip + register_vtables]
    call visit_constants
    jmp .next
.return:
    ret
