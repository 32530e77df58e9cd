# What a check of `table` strength admits besides vtables: the function tables of C.

# r12 = the table, r13 = the Check  ->  whether it passes
is_function_table:
    call may_be_pointer
    jz no
    mov rdi, r12
    call locate
    jnz .in_module
    test byte ptr [rbx + Config.options], Option.STRICT
    jnz no
.writable:
    call locate_entry
    test eax, Region.CODE
    jz yes                                      # generated code, or something that cannot run at all
    jmp is_callback
.in_module:
    test eax, Region.CONSTANT
    jz .writable
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jz .unhardened
    mov ecx, Config.noTables
    call is_in_span
    jnz .no_table
    call entry_place
    mov ecx, Config.noEntries
    call is_in_span
    jnz .no_table
    cmp qword ptr [r8 + Loaded.relroEnd], 0     # without RELRO, even what seems constant can be written
    jz .writable
    ret
.unhardened:
    call is_runtime_library
    jnz .no_table
    call locate_entry                           # it may be the module's GOT, which must not lead into libc
    test eax, Region.CODE
    jz yes
    call is_c_library
    jz yes
.no_table:                                      # then it is worth as much as a table on the heap
    call locate_entry
    test eax, Region.CODE
    jz no

# rdi = an entry of a table that an attacker may have chosen, r8 = its module  ->  whether a correct program may call it
is_callback:
    push rdi
    cmp qword ptr [r8 + Loaded.config], 0
    je .unhardened
    call find_function
    jz .by_import
    cmp rdi, [rsp]
    jne .by_import
.yes:
    pop rdi
    jmp yes
.unhardened:
    call is_c_library
    jnz .of_libc
    call is_plain_callback
    jnz .return
    jmp .by_import
.of_libc:
    mov [rbp + Local.sought], rdi
    mov esi, Services.free
    call service
    cmp rax, [rsp]
    je .yes
    mov rdi, [rsp]
    call is_imported_callback
    jnz .return
    lea rsi, [rip + holds_sought_address]
    call iterate_modules
    jmp .return
.by_import:
    mov rdi, [rsp]
    call is_imported_callback
.return:
    pop rdi
    ret

# r8 = a module  ->  whether it is the C or the C++ library. They hand out no function tables, but are full of useful
# pointers.
is_runtime_library:
    call is_c_library
    jnz return
    lea rdi, [rip + text_mark_of_libstdcxx]
    jmp find_symbol

# r12 = the table, r13 = the Check  ->  rdi = the entry that the call will use, and all that `locate` says of it
locate_entry:
    call read_entry
    jmp locate

# Lets the trampolines pass this table's entry by themselves, if it is a callback. r12 = the table, r13 = the Check
#   ->  yes
remember_function_table:
    cmp word ptr [r13 + Check.strength], Strength.TABLE
    jne yes
    test r15, r15
    jz yes

# The same whatever the check, if there is a map.
remember_entry:
    call locate_entry
    jz yes
    mov r11, r8
    sub r11, r15
    cmp r11, ProcessMap.SIZE
    jae yes
    movzx r10d, di
    push r10
    call find_function
    pop r10
    sub rax, [r8 + Loaded.functions]
    shl rax, 32
    or rax, r11
    mov [r15 + r10 + Hints.functions], rax
    or dword ptr [r14 + Hints.vptrs], Hinted.TABLE
    jmp yes

# r8 = a module  ->  whether it lists functions: if hardened its callbacks, and otherwise all that have unwind records.
# rsi = the sorted list, edx = their number, ecx = the size of each, r9 = what they are relative to. Keeps rdi and r11.
list_functions:
    mov r9, [r8 + Loaded.config]
    test r9, r9
    jz .unhardened
    lea rsi, [r9 + Config.callbacks]
    jmp open_table
.unhardened:
    mov esi, PT.GNU_EH_FRAME
    call find_segment
    jz return
    cmp dword ptr [rcx], 0x3b031b01             # version 1, in the encodings that every linker uses
    jne no
    mov r9, rcx
    lea rsi, [r9 + 12]
    mov edx, [r9 + 8]
    mov ecx, 8
    test edx, edx
    ret

# rdi = an address, r8 = its module  ->  rax = the last listed function that starts no later, rdi = its start,
# r9 as above. Keeps r8 and r11.
find_function:
    call list_functions
    jz no
    sub rdi, r9
    call search_array
    jz return
    movsxd rdi, dword ptr [rax]
    add rdi, r9
    ret

# A visitor for iterate_modules that stops at a module with Local.sought in a read-only word of its GOT or its data.
holds_sought_address:
    endbr64
    sub rsp, Loaded.size
    mov r8, rsp
    call describe_module
    cmp rbx, [r8 + Loaded.config]               # this module's list has been consulted, and is more exact
    je .no
    mov rdi, [r13 + Local.sought]
    call region_in                              # libc's own references show nothing
    jnz .no
    mov r11, [r8 + Loaded.relroStart]
    mov rdx, [r8 + Loaded.relroEnd]
    dec rdx                                     # without RELRO no word is read-only, so any will do
    call relocations
    mov esi, DT.RELACOUNT
    call dynamic_value
    imul rax, rax, Relocation.size
    add r9, rax
.next:
    add r9, Relocation.size
    cmp r9, r10
    jae .no
    mov rax, [r9 + Relocation.address]
    add rax, [r8 + Loaded.bias]
    cmp rax, r11
    jb .next
    cmp rax, rdx
    ja .next
    cmp rdi, [rax]
    jne .next
    add rsp, Loaded.size
    jmp yes
.no:
    add rsp, Loaded.size
    jmp no

# rdi = a function of another module  ->  whether this module takes its address
is_imported_callback:
    lea rsi, [rbx + Config.importedCallbacks]
    call open_table
.next:
    sub edx, 1
    jb no
    movsxd rax, dword ptr [rsi + rdx * 4]
    cmp rdi, [rbx + rax]
    jne .next
    jmp yes

text_mark_of_libstdcxx:                         # a version, which a library that merely contains it does not define
    .asciz "CXXABI_1.3"
