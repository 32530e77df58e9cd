# The system calls that manage the run time's memory. They are the ones that the loader makes for any library.

# rsi = a size  ->  rax = so many writable zeros
allocate:
    xor edi, edi
    mov edx, Linux.PROT_READ_WRITE
    mov r10d, Linux.MAP_FRESH
    call map_pages
    js no
    ret

map_pages:
    mov r8, -1
    xor r9d, r9d
    mov eax, Syscall.MMAP
    syscall
    test rax, rax
    ret

# rdi = pages, rsi = their size. What was there is gone at once, and is never writable.
replace_with_zeros:
    mov edx, Linux.PROT_READ
    mov r10d, Linux.MAP_FRESH + Linux.MAP_FIXED
    call map_pages
    js handle_failure_to_seal
    ret

# rdi = a record's page  ->  rsi = its size. Keeps rdi and r8.
unseal_record:
    mov esi, Address.PAGE
    mov edx, Linux.PROT_READ_WRITE
    jmp protect

# rdi = pages, rsi = their size
seal:
    mov edx, Linux.PROT_READ
protect:
    mov eax, Syscall.MPROTECT
    syscall
    test eax, eax
    jnz handle_failure_to_seal
    ret

# r8 = a module. Keeps r8.
free_index:
    mov rdi, [r8 + Loaded.index]
    mov esi, [r8 + Loaded.indexSize]
    test rdi, rdi
    jz return
    mov eax, Syscall.MUNMAP
    syscall
    ret

# rdi = words, ecx = their size
clear:
    shr ecx, 3
    xor eax, eax
    rep stosq qword ptr [rdi], rax
    ret
