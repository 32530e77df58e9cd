# The C function tables that a module's file holds, which the `constant` and `closed` relaxations admit.

# Goes on only if a table starts at the vptr, with r8 = its module, r9 = that one's Config, and rax = its TableRun.
.macro find_table if_unhardened
    mov rdi, r12
    require is_readable
    mov r9, [r8 + Loaded.config]
    if r9 == 0, \if_unhardened
    require find_run
.endm

# ->  whether the vptr is such a table, and the check admits it
is_held_table:
    cmp word ptr [r13 + Check.heldTables], Held.UNCHANGED
    jb no
    je is_unchanged_table

# The same for a closed check, where a writable entry may have become any callback.
is_closed_table:
    keep rdi, r8, r9, r10
    find_table .unhardened
    mov r10, rax
    call entry_place
    call locate
    if eax & Region.CONSTANT, is_unchanged_table
    sub rdi, r9
    movsxd rax, dword ptr [r10 + TableRun.start]
    sub rdi, rax
    mov eax, [r10 + TableRun.length]
    if rdi < rax, has_callback
    require find_static_entry                   # an address that is taken within a table cuts its run short
    jmp has_callback
.unhardened:                                    # it lists no tables, so any word but those of its .bss may start one
    call entry_place
    call region_in
    unless eax & Region.IN_FILE, no
    call locate_entry
    unless eax & Region.CODE, no
    call is_c_library
    jz is_callback
    accept is_free                              # the table may be a GOT, which must not lead just anywhere in libc

# ->  whether the vptr is such a table, with the entry that its file puts there
is_unchanged_table:
    keep rdi, r8, r9
    find_table .unhardened
    call entry_place
    require region_in
    if eax & Region.CONSTANT, is_function_table
    require find_static_entry
    if dword ptr [rax + StaticEntry.vtable] != 0, no
    jmp is_unchanged_entry
.unhardened:
    reject is_runtime_library
    mov esi, 1
    reject count_slots
    call entry_place
    require is_pristine
    call locate
    unless eax & Region.CONSTANT, has_callback  # linkers put the GOT behind the dynamic table, and the constants before it
    if rdi < [r8 + Loaded.dynamic], has_callback
    call read_entry                             # what may be the GOT must not lead to another module
    require region_in
    jmp has_callback

# r9 = the Config of the vptr's module  ->  rax = the TableRun in which a table starts at the vptr
find_run:
    keep rdi
    mov rdi, r12
    mov ecx, Config.functionTables
    require find_floor
    if rdx == 0, .found
    movzx ecx, word ptr [rax + TableRun.step]
    if ecx == 0, no
    mov esi, [rax + TableRun.length]
    if rdx >= rsi, no
    mov rsi, rax
    mov eax, edx
    xor edx, edx
    div ecx
    if edx != 0, no
    mov rax, rsi
.found:
    test rax, rax
    ret
