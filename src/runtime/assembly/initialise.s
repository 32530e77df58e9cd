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
    call register_own_points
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
    cmp rbx, [r8 + Loaded.config]
    jne .not_ours
    or byte ptr [rdx + Loaded.flags], LoadedFlag.NEIGHBOUR
.not_ours:
    cmp rbx, [rdx + Loaded.config]
    jne .next_name
    or byte ptr [r8 + Loaded.flags], LoadedFlag.NEIGHBOUR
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

# Puts this module's address points into the set of all vtables, if its trampolines look for them there.
register_own_points:
    test byte ptr [rbx + Config.options], Option.REGISTERS_OWN_POINTS
    jz .return
    movsxd r12, dword ptr [rbx + Config.points + Table.start]
    lea r12, [rbx + r12 + Config.points - Point.size]
    mov r13d, [rbx + Config.points + Table.count]
.next:
    sub r13d, 1
    jb .return
    add r12, Point.size
    movzx eax, word ptr [r12 + Point.slotCount]
    test eax, eax
    jz .next
    mov [rbp + Local.slotCount], rax
    movsxd rax, dword ptr [r12 + Point.address]
    add rax, rbx
    mov [rbp + Local.vtable], rax
    xor esi, esi
    call register_pair
    jmp .next
.return:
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
    call is_worth_searching
    test eax, eax
    jz .next
    lea rsi, [rip + register_vtables]
    call visit_constants
    jmp .next
.return:
    ret

# r8 = a module  ->  eax = 1 if it is small, or the program, or shares objects with this one, as far as that shows:
# one needs the other, and it exports C++. Keeps r8.
is_worth_searching:
    mov rax, [r8 + Loaded.relroEnd]
    sub rax, [r8 + Loaded.relroStart]
    cmp rax, Limit.SCAN_OF_STRANGER
    jbe .yes
    mov rax, [r8 + Loaded.path]
    cmp byte ptr [rax], 0
    je .yes
    test byte ptr [r8 + Loaded.flags], LoadedFlag.NEIGHBOUR
    jz .no
    mov esi, DT.GNU_HASH
    call dynamic_value
    test rax, rax
    jz .yes
    call dynamic_address
    mov r10d, Limit.SAMPLED_EXPORTS             # the exports are in the order of their hashes, so any few will do
    cmp [rax + GnuHash.bucketCount], r10d       # no linker makes more buckets than symbols
    jb .yes
    imul r9d, dword ptr [rax + GnuHash.firstHashed], Symbol.size
    mov esi, DT.SYMTAB
    call dynamic_address
    add r9, rax
    mov esi, DT.STRTAB
    call dynamic_address
    mov r11d, Limit.SAMPLED_EXPORTS / 2         # a C library written in C++ leaks a few mangled names too
.next_export:
    mov ecx, [r9 + Symbol.name]
    cmp word ptr [rax + rcx], 0x5a5f            # "_Z"
    jne .counted
    dec r11d
    jz .yes
.counted:
    add r9, Symbol.size
    dec r10d
    jnz .next_export
.no:
    xor eax, eax
    ret
.yes:
    mov eax, 1
    ret
