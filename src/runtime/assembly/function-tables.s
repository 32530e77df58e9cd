# What a check of `table` strength admits besides vtables: the function tables of C.

# ->  whether the vptr passes as one
is_function_table:
    keep rdi, r8, r9
    require may_be_pointer
    mov rdi, r12
    call locate
    jnz .in_module
    if byte ptr [rbx + Config.options] & Option.STRICT, no
.writable:
    call locate_entry
    unless eax & Region.CODE, yes               # generated code, or something that cannot run at all
    jmp is_callback
.in_module:
    unless eax & Region.CONSTANT, .writable
    mov r9, [r8 + Loaded.config]
    if r9 == 0, .unhardened
    mov ecx, Config.noTables
    call is_in_span
    jnz has_callback                            # then it is worth as much as a table on the heap
    call entry_place
    mov ecx, Config.noEntries
    call is_in_span
    jnz has_callback
    if qword ptr [r8 + Loaded.relroEnd] == 0, .writable  # without RELRO, even what seems constant can be written
    ret
.unhardened:
    call is_runtime_library
    jnz has_callback
    call locate_entry                           # it may be the module's GOT, which must not lead into libc
    unless eax & Region.CODE, yes
    call is_c_library
    jz yes

# ->  whether the call's entry is a callback in some module
has_callback:
    keep rdi, r8
    call locate_entry
    unless eax & Region.CODE, no

# rdi = an entry of a table that an attacker may have chosen, r8 = its module  ->  whether a correct program may call it
is_callback:
    keep r8, r9
    accept is_imported_callback
    if qword ptr [r8 + Loaded.config] == 0, .unhardened
    require find_function
    if rdx == 0, yes
    jmp no
.unhardened:
    call is_c_library
    jnz .of_libc
    call_on_copy is_plain_callback
    ret
.of_libc:
    accept is_free
    mov [rbp + Local.sought], rdi
    lea rax, [rip + holds_sought_address]
    jmp iterate_modules

# rdi = a function, r8 = its C library, of which each namespace has its own  ->  whether it is `free`
is_free:
    lea rsi, "free"
    call find_symbol
    if rax == rdi, yes
    jmp no

# r8 = a module  ->  whether it is the C or the C++ library. They hand out no function tables, but are full of useful
# pointers.
is_runtime_library:
    accept is_c_library
    lea rsi, "CXXABI_1.3"                       # a version, which a library that merely contains it does not define
    jmp find_symbol

# ->  rdi = the entry that the call will use; eax = its Region, r8 = its module
locate_entry:
    call read_entry
    jmp locate

# r8 = a module  ->  whether it lists functions: if hardened its callbacks, and otherwise all that have unwind records.
# rsi = the sorted list, edx = their number, ecx = the size of each, r9 = what they are relative to
list_functions:
    mov r9, [r8 + Loaded.config]
    lea rsi, [r9 + Config.callbacks]
    if r9 != 0, open_table
    mov eax, PT.GNU_EH_FRAME
    require find_segment
    if dword ptr [rcx] != UnwindIndex.USUAL_FORMAT, no
    mov r9, rcx
    lea rsi, [r9 + UnwindIndex.size]
    mov edx, [r9 + UnwindIndex.count]
    mov ecx, 8
    test edx, edx
    ret

# rdi = an address, r8 = its module  ->  rax = the last listed function that starts no later, rdx = how much earlier,
# r9 = what the list is relative to
find_function:
    require list_functions
    jmp search_array

# A visitor for iterate_modules that stops at a module with Local.sought in a read-only word of its GOT or its data.
holds_sought_address:
    endbr64
    keep rdi, r8, r9, r10
    call describe_transient
    if rbx == [r8 + Loaded.config], no          # this module's list has been consulted, and is more exact
    mov rdi, [rbp + Local.sought]
    reject region_in                            # libc's own references show nothing
    call relocations
    mov esi, DT.RELACOUNT
    call dynamic_value
    imul rax, rax, Relocation.size
    add r9, rax
    mov rdx, [r8 + Loaded.relroEnd]
    dec rdx                                     # without RELRO no word is read-only, so any will do
.next:
    add r9, Relocation.size
    if r9 >= r10, no
    mov rax, [r9 + Relocation.address]
    add rax, [r8 + Loaded.bias]
    if rax < [r8 + Loaded.relroStart], .next
    if rax > rdx, .next
    if rdi != [rax], .next
    jmp yes

# rdi = a function  ->  whether this module imports its address
is_imported_callback:
    lea rsi, [rbx + Config.importedCallbacks]
    call open_table
.next:
    sub edx, 1
    jb no
    movsxd rax, dword ptr [rsi + rdx * 4]
    if rdi != [rbx + rax], .next
    jmp yes
