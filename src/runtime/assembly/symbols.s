# Reading a module's dynamic table. A `link_map` serves for r8 wherever only symbols are asked for.

# r8 = a module, esi = a dynamic tag  ->  whether it has one; rax = its value
dynamic_value:
    mov rcx, [r8 + Loaded.dynamic]
    if rcx == 0, no
.next:
    mov rax, [rcx]
    add rcx, 16
    if rax == rsi, .found
    if rax != 0, .next
    ret
.found:
    mov rax, [rcx - 8]
    test rcx, rcx
    ret

# The same for an address. glibc adds the bias to the table in memory, and musl does not.
dynamic_address:
    require dynamic_value
    cmp rax, [r8 + Loaded.bias]
    jg return
    add rax, [r8 + Loaded.bias]
    ret

# r8 = a module  ->  r9 = one record before its first relocation, r10 = their end
relocations:
    mov esi, DT.RELA
    call dynamic_address
    lea r9, [rax - Relocation.size]
    mov esi, DT.RELASZ
    call dynamic_value
    lea r10, [r9 + rax + Relocation.size]
    ret

# r8 = a module, edx = the number of one of its symbols  ->  rdx = the symbol, rsi = its name
symbol_at:
    imul edx, edx, Symbol.size
    push rdx
    mov esi, DT.SYMTAB
    call dynamic_address
    pop rdx
    add rdx, rax

# The same for the symbol at rdx.
name_of_symbol:
    push rdx
    mov eax, [rdx + Symbol.name]
    call dynamic_name
    pop rdx
    ret

# r8 = a module, rax = an offset into its names  ->  rsi = the name
dynamic_name:
    push rax
    mov esi, DT.STRTAB
    call dynamic_address
    pop rsi
    add rsi, rax
    ret

# r8 = a module  ->  whether it is libc or the loader
is_c_library:
    mov rax, [r8 + Loaded.config]
    or rax, [r8 + Loaded.index]
    jnz no
    mov rax, [r8 + Loaded.segments]             # most libraries are quickly ruled out: libc can be run,
    if dword ptr [rax + Segment.size + Segment.type] == PT.INTERP, .by_symbols
    mov esi, DT.NEEDED                          # and the loader needs nothing
    reject dynamic_value
.by_symbols:                                    # glibc and musl both define these, and nobody has a reason to replace them
    lea rsi, "__ctype_b_loc"
    accept find_symbol
    lea rsi, "_dl_debug_state"

# r8 = a module, rsi = a name  ->  rax = the address of its own symbol of that name
find_symbol:
    keep rdi, r9, r10, r11
    mov rdi, rsi
    mov esi, DT.GNU_HASH
    require dynamic_address
    mov r10, rax
    mov rsi, rdi
    mov edx, Hash.OF_SYMBOL
    call hash_name
    mov r9d, eax
    mov ecx, [r10 + GnuHash.bucketCount]
    if ecx == 0, no
    xor edx, edx
    div ecx
    mov eax, [r10 + GnuHash.firstHashed]
    sub rcx, rax
    mov eax, [r10 + GnuHash.filterWords]
    lea r10, [r10 + rax * 8 + GnuHash.size]
    mov r11d, [r10 + rdx * 4]                   # r11 = a symbol's number
    lea r10, [r10 + rcx * 4]                    # r10 = the hashes, by that number
    if r11d == 0, no
.next:
    mov eax, [r10 + r11 * 4]
    xor eax, r9d
    shr eax, 1
    jnz .other
    mov edx, r11d
    call symbol_at
    push rdx
    call equals
    pop rdx
    jz .other
    if word ptr [rdx + Symbol.section] == 0, .other
    mov rax, [rdx + Symbol.address]
    add rax, [r8 + Loaded.bias]
    ret
.other:
    inc r11d
    unless byte ptr [r10 + r11 * 4 - 4] & 1, .next  # the last of its bucket
    jmp no
