# Reading a module's dynamic table. A `link_map` serves for r8 wherever only symbols are asked for.

# r8 = a module, esi = a dynamic tag  ->  whether it has one; rax = its value. Changes only rax and rcx.
dynamic_value:
    mov rcx, [r8 + Loaded.dynamic]
    test rcx, rcx
    jz no
.next:
    mov rax, [rcx]
    add rcx, 16
    cmp rax, rsi
    je .found
    test rax, rax
    jnz .next
    ret
.found:
    mov rax, [rcx - 8]
    test rcx, rcx
    ret

# As dynamic_value, for an address. glibc adds the bias to the table in memory, and musl does not.
dynamic_address:
    call dynamic_value
    jz return
    cmp rax, [r8 + Loaded.bias]
    jg return
    add rax, [r8 + Loaded.bias]
    ret

# r8 = a module  ->  r9 = one record before its first relocation, r10 = their end. Keeps rdx, rdi, r8 and r11.
relocations:
    mov esi, DT.RELA
    call dynamic_address
    lea r9, [rax - Relocation.size]
    mov esi, DT.RELASZ
    call dynamic_value
    lea r10, [r9 + rax + Relocation.size]
    ret

# r8 = a module, edx = the number of one of its symbols  ->  rdx = the symbol, rsi = its name. Keeps rdi and r8 to r11.
symbol_at:
    mov esi, DT.SYMTAB
    call dynamic_address
    imul edx, edx, Symbol.size
    add rdx, rax
    mov esi, DT.STRTAB
    call dynamic_address
    mov esi, [rdx + Symbol.name]
    add rsi, rax
    ret

# r8 = a module  ->  whether it is libc or the loader. Keeps rdi and r8.
is_c_library:
    mov rax, [r8 + Loaded.config]
    or rax, [r8 + Loaded.index]
    jnz no
    mov esi, DT.NEEDED                          # most libraries are quickly ruled out: libc can be run,
    call dynamic_value                          # and the loader needs nothing
    jz .by_symbols
    mov esi, PT.INTERP
    call find_segment
    jz no
.by_symbols:
    push rdi
    lea rdi, [rip + text_mark_of_libc]
    call find_symbol
    jnz .return
    lea rdi, [rip + text_mark_of_loader]
    call find_symbol
.return:
    pop rdi
    ret

# r8 = a module, rdi = a name  ->  rax = the address of its own symbol of that name. Keeps rdi and r8.
find_symbol:
    mov esi, DT.GNU_HASH
    call dynamic_address
    jz return
    mov r10, rax
    mov edx, Hash.OF_SYMBOL
    call hash_name
    mov r9d, eax
    mov ecx, [r10 + GnuHash.bucketCount]
    test ecx, ecx
    jz no
    xor edx, edx
    div ecx
    mov eax, [r10 + GnuHash.firstHashed]
    sub rcx, rax
    mov eax, [r10 + GnuHash.filterWords]
    lea r10, [r10 + rax * 8 + GnuHash.size]
    mov r11d, [r10 + rdx * 4]                   # r11 = a symbol's number
    lea r10, [r10 + rcx * 4]                    # r10 = the hashes, by that number
    test r11d, r11d
    jz no
.next:
    mov eax, [r10 + r11 * 4]
    xor eax, r9d
    shr eax, 1
    jnz .other
    mov edx, r11d
    call symbol_at
    call equals
    jz .other
    cmp word ptr [rdx + Symbol.section], 0
    je .other
    mov rax, [rdx + Symbol.address]
    add rax, [r8 + Loaded.bias]
    ret
.other:
    inc r11d
    test byte ptr [r10 + r11 * 4 - 4], 1        # the last of its bucket
    jz .next
    jmp no

# Symbols that glibc and musl both define, and that nobody has a reason to replace.
text_mark_of_libc:
    .asciz "__ctype_b_loc"
text_mark_of_loader:
    .asciz "_dl_debug_state"
