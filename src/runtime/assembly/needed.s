# Finding the libraries that cannot be unloaded before a given module. A wrong "no" costs only time.

# Copies the loader's list to Local.list  ->  whether there is anything in it
list_modules:
    mov esi, Need.LIST_SIZE
    call allocate
    jz return
    mov [rbp + Local.list], rax
    mov [rbp + Local.listEnd], rax
    lea rsi, [rip + list_module]
    call iterate_modules
    mov rax, [rbp + Local.listEnd]
    cmp rax, [rbp + Local.list]
    jne return
    call forget_list
    jmp no

list_module:
    endbr64
    mov r8, [r13 + Local.listEnd]
    lea rax, [r8 + 2 * Listed.size - Need.LIST_SIZE]
    cmp rax, [r13 + Local.list]
    ja yes
.irp field, ModuleInfo.bias, ModuleInfo.segments, ModuleInfo.segmentCount, ModuleInfo.path
    mov rax, [rdi + \field]
    mov [r8 + \field], rax
.endr
    add qword ptr [r13 + Local.listEnd], Listed.size
    mov rdi, rax
    test rdi, rdi
    jz no
    call hash_base_name
    mov [r8 + Listed.nameHash], eax
    jmp no

forget_list:
    mov rdi, [rbp + Local.list]
    mov esi, Need.LIST_SIZE
    mov eax, Syscall.MUNMAP
    syscall

# Drops the hints that say that a page has no record.
forget_pages:
    lea rdi, [r15 + Hints.pages]
    mov ecx, HintArea.names - HintArea.pages
    jmp clear

# Marks the Listed r12 and all that it needs, but for what has been sought before.
mark_needed:
    push r13
    mov r13, r12
.follow:
    mov dword ptr [r13 + Listed.need], Need.FOLLOWED
    mov rdi, r13
    call describe_transient
    xor r10d, r10d
.next_name:
    call next_new_name
    jz .find_unfollowed
    mov [rdx], eax
    xor edx, edx                                # the one module of that name
    mov rsi, [rbp + Local.listEnd]
.next_candidate:
    sub rsi, Listed.size
    cmp rsi, [rbp + Local.list]
    jb .searched
    cmp eax, [rsi + Listed.nameHash]
    jne .next_candidate
    test rdx, rdx
    jnz .next_name                              # of two with one name, either may be a plugin
    mov rdx, rsi
    jmp .next_candidate
.searched:
    test rdx, rdx
    jz .next_name
    cmp dword ptr [rdx + Listed.need], Need.NONE
    jne .next_name
    mov dword ptr [rdx + Listed.need], Need.NEEDED
    jmp .next_name
.find_unfollowed:
    mov r13, [rbp + Local.listEnd]
.previous:
    sub r13, Listed.size
    cmp dword ptr [r13 + Listed.need], Need.NEEDED
    je .follow
    cmp r13, [rbp + Local.list]
    ja .previous
    pop r13
    ret

# Steps through the libraries that a module needs and that have not been sought. r8 = the module, r10 = 0 at first
#   ->  whether there is another; eax = its hashed name, rdx = where to note that it has been. Keeps r8.
next_new_name:
    test r10, r10
    jnz .next
    mov esi, DT.STRTAB
    call dynamic_address
    jz return
    mov r11, rax
    mov r10, [r8 + Loaded.dynamic]
.next:
    mov rax, [r10]
    add r10, 16
    test rax, rax
    jz return
    cmp rax, DT.NEEDED
    jne .next
    mov rdi, [r10 - 8]
    add rdi, r11
    call hash_base_name
    mov edx, eax
    shr edx, 12
    and edx, Hinted.NAME_MASK
    lea rdx, [r15 + rdx * 4 + Hints.names]
    cmp eax, [rdx]
    je .next
    ret
