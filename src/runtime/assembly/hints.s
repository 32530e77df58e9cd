# Leaving hints, by which the probes and plugins.s reach the same verdict sooner next time.

# r8 = a module  ->  whether it is a record of the map; ecx = its offset there
is_recorded:
    mov rcx, r8
    sub rcx, r15
    if rcx < ProcessMap.SIZE, yes
    jmp no

# r8 = the vptr's module  ->  whether it has a record
remember_record:
    require is_recorded
    shr ecx, ProcessMap.RECORD_SHIFT

# ecx = the vptr's VptrHint  ->  yes
hint_vptr:
    movzx eax, r12w
    if ecx == [r15 + rax + Hints.vptrs], yes    # threads share the hints, so write only what changes
    mov [r15 + rax + Hints.vptrs], ecx
    jmp yes

# rdi = the vptr, r8 = its module
remember_plugin:
    require remember_link
    mov ecx, Hinted.PLUGIN << 8 * VptrHint.kind
    jmp hint_vptr

# rdi = an address, r8 = its module  ->  whether that is a plugin which `find_plugin` can find
remember_link:
    if r15 == 0, no
    reject is_recorded
    mov rdx, [rbp + Local.link]
    if rdx == 0, no
    movzx eax, di
    mov [r15 + rax + Hints.origins], rdx
    jmp yes

# For a table that a closed check has admitted  ->  yes
remember_held_table:
    keep rdi, r8, r9, r10
    if word ptr [r13 + Check.heldTables] != Held.CLOSED, yes
    mov rdi, r12
    call locate
    call remember_record
    jz remember_entry
    mov r9, [r8 + Loaded.config]
    if r9 == 0, remember_entry
    call find_run
    mov r10, rax
    lea rsi, [r9 + Config.functionTables]
    call open_table
    sub r10, rsi
    shr r10d, Hinted.RUN_SHIFT
    movzx eax, r12w
    mov [r15 + rax + Hints.origins], r10d
    jmp remember_entry

# For a table that has passed, if the check is of `table` strength  ->  yes
remember_function_table:
    if word ptr [r13 + Check.strength] != Strength.TABLE, yes

# The same whatever the check.
remember_entry:
    keep rdi, r8, r9, r10, r11
    if r15 == 0, yes
    movzx eax, r12w
    mov byte ptr [r15 + rax + Hints.vptrs + VptrHint.kind], Hinted.TABLE
    call locate_entry
    jz yes
    call is_recorded
    mov r11d, ecx
    jnz .has_record
    call remember_link
    jz yes
    mov r11d, Hinted.NO_RECORD
.has_record:
    call list_functions
    jz .has_position
    mov r10, rsi
    call search_array
    sub rax, r10
.has_position:
    movzx ecx, di
    mov [r15 + rcx + Hints.functions + FunctionHint.record], r11d
    mov [r15 + rcx + Hints.functions + FunctionHint.position], eax
    jmp yes
