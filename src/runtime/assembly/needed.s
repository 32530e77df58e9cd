# Finding the libraries that cannot be unloaded before a given module. A wrong "no" costs only time.

# Describes the loader's modules in Local.list  ->  whether there are any, and was room for them all
list_modules:
    mov esi, Limit.LIST_SIZE
    require allocate
    mov [rbp + Local.list], rax
    mov [rbp + Local.listEnd], rax
    lea rax, [rip + list_module]
    call iterate_modules
    jnz forget_list
    mov rax, [rbp + Local.listEnd]
    if rax != [rbp + Local.list], return

# ->  no
forget_list:
    keep rdi
    mov rdi, [rbp + Local.list]
    mov esi, Limit.LIST_SIZE
    system Syscall.MUNMAP
    jmp no

# A visitor for iterate_modules.
list_module:
    endbr64
    keep r8
    mov r8, [rbp + Local.listEnd]
    lea rax, [r8 + Listed.size - Limit.LIST_SIZE]
    if rax > [rbp + Local.list], yes
    add qword ptr [rbp + Local.listEnd], Listed.size
    call describe_module
    mov rsi, [r8 + Loaded.path]
    if rsi == 0, no
    call hash_base_name
    mov [r8 + Listed.fileName], eax
    mov esi, DT.SONAME
    require dynamic_value
    call dynamic_name
    call hash_base_name
    mov [r8 + Listed.soname], eax
    jmp no

# Marks the Listed r8 and all that it needs.
mark_needed:
    keep r8, r9, r10
    bts dword ptr [r8 + Listed.isNeeded], 0
    jc return
    mov r9, r8
    mov r10, [r8 + Loaded.dynamic]
    if r10 == 0, return
.next:
    mov rax, [r10]
    add r10, 16
    if rax == 0, return
    if rax != DT.NEEDED, .next
    mov r8, r9
    mov rax, [r10 - 8]
    call dynamic_name
    call hash_base_name
    call find_needed
    jz .next
    call mark_needed
    jmp .next

# The loader takes a loaded module with that soname, or else loads a file of that name.
# eax = a hashed name, r8 = the Listed that needs it  ->  r8 = the one that it got, if that is certain
find_needed:
    xor edx, edx
    mov rsi, [rbp + Local.listEnd]
.previous:
    sub rsi, Listed.size
    if rsi < [rbp + Local.list], .searched
    if eax == [rsi + Listed.soname], .answers
    if eax != [rsi + Listed.fileName], .previous
    if rsi < r8, no                             # it was there before, and may just be a plugin of that name
.answers:
    if rdx != 0, no
    mov rdx, rsi
    jmp .previous
.searched:
    mov r8, rdx
    test r8, r8
    ret
