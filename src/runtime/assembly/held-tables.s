# The C function tables that a module's file holds, which the `constant` and `closed` relaxations admit.

# Goes on only if a table starts at r12, with r8 = its module, rsi = that one's Config, and rax = its TableRun.
.macro find_table if_unhardened
    mov rdi, r12
    call is_readable
    jz no
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jz \if_unhardened
    call find_run
    jz no
.endm

# r12 = the vptr, r13 = the Check  ->  whether it is such a table, and the check admits it
is_held_table:
    cmp word ptr [r13 + Check.heldTables], Held.UNCHANGED
    jb no
    je is_unchanged_table

# The same for a closed check, where a writable entry may have become any callback.
is_closed_table:
    find_table .unhardened
    call entry_place
    push rax, rsi
    call locate
    pop rsi, r9
    test eax, Region.CONSTANT
    jnz is_unchanged_table
    sub rdi, rsi
    movsxd rax, dword ptr [r9 + TableRun.start]
    sub rdi, rax
    mov eax, [r9 + TableRun.length]
    cmp rdi, rax
    jb .by_entry
    call find_static_entry                      # an address that is taken within a table cuts its run short
    jz no
.by_entry:
    call locate_entry
    test eax, Region.CODE
    jnz is_callback
    ret
.unhardened:                                    # it lists no tables, so any word but those of its .bss may start one
    call entry_place
    call region_in
    jz no
    test eax, Region.CONSTANT
    jnz .in_file
    add rcx, [r9 + Segment.fileSize]
    cmp rdi, rcx
    jae no
.in_file:
    call locate_entry
    test eax, Region.CODE
    jz no
    push rdi
    call is_c_library
    pop rdi
    jz is_callback
    push rdi                                    # the table may be a GOT, which must not lead just anywhere in libc
    mov esi, Services.free
    call service
    pop rdi
    cmp rax, rdi
    je yes

# r12 = the vptr, r13 = the Check  ->  whether it is such a table, with the entry that its file puts there
is_unchanged_table:
    find_table .unhardened
    call entry_place
    push rsi
    call region_in
    pop rsi
    jz no
    test eax, Region.CONSTANT
    jnz is_function_table
    call find_static_entry
    jz no
    cmp dword ptr [rax + StaticEntry.vtable], 0
    jne no
    jmp is_unchanged_entry
.unhardened:
    call is_runtime_library
    jnz no
    mov rdi, r12
    mov esi, 1
    call count_slots
    test eax, eax
    jnz no
    call entry_place
    call locate
    jz no
    call is_pristine
    jz no

# r12 = a table in an unhardened module, r13 = the Check  ->  whether its entry is a callback, and it is not that
# module's GOT. Linkers put the GOT behind the dynamic table, and the constants before it.
has_own_callback:
    call entry_place
    call locate
    jz no
    push qword ptr [r8 + Loaded.start]
    mov r11, [r8 + Loaded.dynamic]
    test eax, Region.CONSTANT
    jz .in_data
    cmp rdi, r11
    jae .may_be_got
.in_data:
    mov qword ptr [rsp], 0
.may_be_got:
    call locate_entry
    pop rsi
    test eax, Region.CODE
    jz no
    test rsi, rsi
    jz is_callback
    cmp rsi, [r8 + Loaded.start]
    je is_callback
    jmp no

# r12 = an address, rsi = its module's Config  ->  rax = the TableRun in which a table starts there. Keeps rsi and r8.
find_run:
    mov rdi, r12
    mov ecx, Config.functionTables
    call find_floor
    jz return
    test rdi, rdi
    jz .found
    movzx ecx, word ptr [rax + TableRun.step]
    test ecx, ecx
    jz no
    mov edx, [rax + TableRun.length]
    cmp rdi, rdx
    jae no
    push rax
    mov eax, edi
    xor edx, edx
    div ecx
    pop rax
    test edx, edx
    jnz no
.found:
    test rax, rax
    ret

# Lets the trampolines of closed checks pass this table by themselves. r12 = the table, r13 = the Check  ->  yes
remember_held_table:
    cmp word ptr [r13 + Check.heldTables], Held.CLOSED
    jne yes
    test r15, r15
    jz yes
    mov rdi, r12
    call locate
    mov r11, r8
    sub r11, r15
    cmp r11, ProcessMap.SIZE
    jae yes
    or r11d, Hinted.TABLE
    cmp r11d, [r14 + Hints.vptrs]               # threads share the hints, so write only what changes
    je .has_module
    mov [r14 + Hints.vptrs], r11d
.has_module:
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jz remember_entry
    call find_run
    push rax
    add rsi, Config.functionTables
    call open_table
    pop rax
    sub rax, rsi
    shr eax, Hinted.RUN_SHIFT
    mov [r14 + Hints.origins], eax
    jmp remember_entry
