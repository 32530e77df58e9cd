# What a check of `table` strength admits besides vtables: the function tables of C.

# r12 = the table, r13 = the Check  ->  eax = 1 if it passes
judge_table:
    cmp r12, Address.LOWEST
    jb .refuse
    mov rax, r12
    shr rax, Address.BITS
    jnz .refuse
    mov rdi, r12
    call locate
    test eax, eax
    jz .built_at_run_time
    mov r14d, eax
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jnz .in_hardened_module
    test eax, Region.CONSTANT                   # musl keeps the first thread's variables in its own data
    jz .by_entry
    test byte ptr [r8 + Loaded.flags], LoadedFlag.C_RUNTIME + LoadedFlag.CXX_RUNTIME
    jnz .refuse                                 # they hand out no function tables, but are full of useful pointers
    call load_entry                             # it may be that module's GOT, which must not lead into libc
    call locate
    test eax, eax
    jz .pass
    test byte ptr [r8 + Loaded.flags], LoadedFlag.C_RUNTIME
    jnz is_libc_callback
    jmp .pass
.in_hardened_module:
    call is_off_limits
    test eax, eax
    jnz .refuse
    test r14d, Region.CONSTANT
    jz .by_entry
    mov rdi, r12                                # without RELRO, even what seems constant can be written
    call locate
    cmp qword ptr [r8 + Loaded.relroEnd], 0
    je .by_entry
.pass:
    mov eax, 1
    ret
.built_at_run_time:
    test byte ptr [rbx + Config.options], Option.STRICT
    jnz .refuse
.by_entry:
    call load_entry
    jmp is_callback
.refuse:
    xor eax, eax
    ret

# r12 = the table, r13 = the Check  ->  rdi = the entry that the call will use
load_entry:
    mov edi, [r13 + Check.slot]
    mov rdi, [r12 + rdi * 8]
    ret

# r12 = the table, r13 = the Check, rsi = the Config of the table's module
#   ->  eax = 1 if the table or its entry lies in the loader's tables or in a vtable
is_off_limits:
    mov r9, rsi
    mov r10d, [r13 + Check.slot]
    lea r10, [r12 + r10 * 8]
    mov rdi, r12
    call is_linkage
    jb .yes
    mov rdi, r10
    call is_linkage
    jb .yes
    mov rdi, r12
    call find_vtable_around
    test rax, rax
    jnz .yes
    mov rdi, r10
    call find_vtable_around
    test rax, rax
    jz .return
    test byte ptr [rax + Point.flags], PointFlag.UNTYPED
    jz .yes
    xor eax, eax                                # it may be the rest of the table, after two null entries
    ret
.yes:
    mov eax, 1
.return:
    ret

# rdi = an address, r9 = a Config  ->  CF set if the loader fills it. Keeps r8 to r11.
is_linkage:
    sub rdi, r9
    lea rsi, [r9 + Config.linkage]
    call find_floor
    test rax, rax
    jz .return
    movsxd rcx, dword ptr [rax + Span.start]
    sub rdi, rcx
    mov ecx, [rax + Span.length]
    cmp rdi, rcx
.return:
    ret

# rdi = an address, r9 = a Config  ->  rax = the Point of the vtable that certainly holds it, or 0. Keeps r8 to r11.
find_vtable_around:
    add rdi, 16                                 # a vtable's two header words count as part of it
    sub rdi, r9
    lea rsi, [r9 + Config.points]
    call find_floor
    test rax, rax
    jz .return
    test byte ptr [rax + Point.flags], PointFlag.CERTAIN
    jz .none
    movsxd rcx, dword ptr [rax + Point.address]
    sub rdi, rcx
    movzx ecx, word ptr [rax + Point.certainSlotCount]
    lea ecx, [rcx * 8 + 16]
    cmp rdi, rcx
    jb .return
.none:
    xor eax, eax
.return:
    ret

# rdi = an entry of a writable table  ->  eax = 1 if a correct program may have put it there
is_callback:
    call locate
    test eax, Region.CODE
    jz .pass                                    # generated code, or something that cannot run at all
    test byte ptr [r8 + Loaded.flags], LoadedFlag.C_RUNTIME
    jnz is_libc_callback
    call is_imported_callback
    test eax, eax
    jnz .pass
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jz is_plain_callback
    sub rdi, rsi
    add rsi, Config.callbacks
    call find_exact
    test rax, rax
    jnz .pass
    ret
.pass:
    mov eax, 1
    ret

# rdi = a function of libc or the loader  ->  eax = 1 if this module or another takes its address
is_libc_callback:
    call is_imported_callback
    test eax, eax
    jnz .return
    mov [rbp + Local.sought], rdi
    lea rsi, [rip + holds_sought_address]
    call iterate_modules
.return:
    ret

# A visitor for iterate_modules that stops at a module with Local.sought in a read-only word of its GOT or its data.
holds_sought_address:
    endbr64
    sub rsp, Loaded.size
    mov r8, rsp
    call describe_from_info
    xor eax, eax
    cmp rbx, [r8 + Loaded.config]               # this module's list has been consulted, and is more exact
    je .return
    mov rdi, [r13 + Local.sought]
    cmp rdi, [r8 + Loaded.start]                # libc's own references show nothing
    jb .search
    cmp rdi, [r8 + Loaded.end]
    jb .return
.search:
    call symbolic_relocations
.next:
    xor eax, eax
    cmp r9, r10
    jae .return
    mov rcx, [r9 + Relocation.address]
    add r9, Relocation.size
    add rcx, [r8 + Loaded.bias]
    cmp qword ptr [r8 + Loaded.relroEnd], 0     # without RELRO no word is read-only, so any will do
    je .compare
    cmp rcx, [r8 + Loaded.relroStart]
    jb .next
    cmp rcx, [r8 + Loaded.relroEnd]
    jae .next
.compare:
    cmp rdi, [rcx]
    jne .next
    inc eax
.return:
    add rsp, Loaded.size
    ret

# rdi = a function of another module  ->  eax = 1 if it is `free`, or this module takes its address. Keeps rdi and r8.
is_imported_callback:
    movsxd rsi, dword ptr [rbx + Config.imports]
    add rsi, rbx
    mov ecx, [rbx + Config.importCount]
    lea rcx, [rsi + rcx * 8]
    add rsi, Imports.free
    mov eax, 1
.next:
    cmp rdi, [rsi]
    je .return
    add rsi, 8
    cmp rsi, rcx
    jb .next
    xor eax, eax
.return:
    ret
