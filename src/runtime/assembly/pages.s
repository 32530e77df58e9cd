# The system calls that manage the run time's memory. They are the ones that the loader makes for any library.

# rsi = a size  ->  rax = so many writable zeros
allocate:
    keep rdi
    xor edi, edi
    mov edx, Linux.PROT_READ_WRITE
    mov ecx, Linux.MAP_FRESH
    system Syscall.MMAP
    js no
    ret

# rdi = pages, rsi = their size. They turn to read-only zeros, if the kernel agrees; nothing may depend on that.
discard:
    mov edx, Linux.PROT_READ
    mov ecx, Linux.MAP_FRESH + Linux.MAP_FIXED
    system Syscall.MMAP
    ret

# rdi = pages, rsi = their size
seal:
    mov edx, Linux.PROT_READ

# The same for the protection edx.
protect:
    system Syscall.MPROTECT
    jnz handle_failure_to_seal
    ret

# Makes the map's lookups and records writable  ->  whether the kernel agreed. They are one mapping between two guard
# pages, so this works even in a process that can have no more. The wait for another thread is bounded, as an attacker
# or a fork may have left the flag set.
open_map:
    keep rdi
    mov ecx, Limit.SPINS
.wait:
    lock bts dword ptr [r15 + Hints.isMapOpen], 0
    jnc .is_ours
    dec ecx
    jnz .wait
.is_ours:
    lea rdi, [r15 + ProcessMap.LOOKUPS]
    mov esi, ProcessMap.WITH_LOOKUPS
    mov edx, Linux.PROT_READ_WRITE
    system Syscall.MPROTECT
    jz yes
    mov byte ptr [r15 + Hints.isMapOpen], 0
    jmp no

close_map:
    keep rdi
    lea rdi, [r15 + ProcessMap.LOOKUPS]
    mov esi, ProcessMap.WITH_LOOKUPS
    call seal
    mov byte ptr [r15 + Hints.isMapOpen], 0
    ret

# r8 = a module
free_index:
    keep rdi
    mov rdi, [r8 + Loaded.index]
    mov esi, [r8 + Loaded.indexSize]
    if rdi == 0, return
    system Syscall.MUNMAP
    ret

# rsi = words, ecx = their size
clear:
    keep rdi
    mov rdi, rsi
    shr ecx, 3
    xor eax, eax
    rep stosq qword ptr [rdi], rax
    ret
