# Recognising a vtable by looking at it, for those that the rewriter never saw.

# rdi = an address, esi = the most slots worth counting  ->  eax = its slots if it is an address point, else 0
count_slots:
    push r12
    push r13
    push r14
    mov r12, rdi
    mov r13d, esi
    test dil, 7
    jnz .none
    sub rdi, 16
    call locate
    test eax, eax
    jz .none
    test byte ptr [r8 + Loaded.flags], LoadedFlag.C_RUNTIME
    jnz .none                                   # libc's stream tables start with two null words
    sub rdx, r12
    sar rdx, 3
    jle .none
    cmp rdx, r13
    cmovb r13, rdx                              # r13 = the slots that may be read
    mov rcx, [r12 - 16]
    movsxd rdx, ecx
    cmp rcx, rdx                                # an offset to top is small
    jne .none
    mov r14, [r8 + Loaded.config]
    mov rdi, [r12 - 8]
    test rdi, rdi
    jz .without_rtti
    call typeinfo_kind
    test eax, eax
    jz .none
    mov rdi, [r12 - 8]
    call is_constant
    test eax, eax
    jz .none
    jmp .check_constant
.without_rtti:
    test rcx, rcx
    jg .maybe_construction
.by_shape:
    test r14, r14
    jz .unless_false_header
    mov rdi, r12                                # a hardened module lists its own
    mov rsi, r14
    call find_point
    test rax, rax
    jz .only_if_copied
    movzx eax, word ptr [rax + Point.slotCount]
    jmp .return
.maybe_construction:                            # a virtual base may lie before the base under construction
    test cl, 7
    jnz .none
    cmp rcx, Address.LOWEST
    jb .by_shape
    jmp .none
.only_if_copied:
    mov rdi, r12
    call locate
    call is_copied
    jmp .if_constant
.unless_false_header:
    mov rdi, r12
    call has_false_header
    test eax, eax
    jnz .none
.check_constant:
    mov rdi, r12
    call is_constant
.if_constant:
    test eax, eax
    jz .none
    push 0                                      # the count so far: trailing null words are not slots
    xor r14d, r14d
.next_slot:
    cmp r14, r13
    jae .counted
    mov rdi, [r12 + r14 * 8]
    inc r14
    test rdi, rdi
    jz .next_slot                               # GCC leaves out the destructors of an abstract class
    call locate
    test eax, Region.CODE
    jz .counted
    test byte ptr [r8 + Loaded.flags], LoadedFlag.C_RUNTIME
    jnz .counted                                # no method lives in libc: this is a GOT
    cmp qword ptr [r12 + r14 * 8 - 16], 0
    jne .is_slot
    call typeinfo_kind                          # constants may share the code's segment: is this the next vtable?
    test eax, eax
    jnz .counted
.is_slot:
    mov [rsp], r14
    jmp .next_slot
.counted:
    pop rax
    jmp .return
.none:
    xor eax, eax
.return:
    pop r14
    pop r13
    pop r12
    ret

# rdi = what seems an address point without RTTI  ->  eax = 1 if the two words before it are known to be no header
has_false_header:
    cmp qword ptr [rdi - 16], 0
    jne .no
    sub rdi, 24
    call is_readable
    jz .return
    mov rax, [rdi]                              # with immediate binding a GOT starts: the dynamic table, null, null
    add rax, [r8 + Loaded.bias]
    cmp rax, [r8 + Loaded.dynamic]
    je .yes
    sub rdi, 16                                 # or they are an abstract class's destructors, after the real header
    call is_readable
    jz .return
    cmp qword ptr [rdi + 8], 0
    jne .no
    push qword ptr [rdi]
    mov rdi, [rdi + 16]
    call typeinfo_kind
    pop rdi
    test eax, eax
    jz .return
    call locate                                 # a vtable that really ends with its header starts with an offset
    test eax, eax
    jz .return
    cmp byte ptr [rdi], 0x50                    # the typeinfo of a pointer ends like a header, after a name that
    je .no                                      # starts with P or *P
    cmp byte ptr [rdi], 0x2a
    je .no
.yes:
    mov eax, 1
    ret
.no:
    xor eax, eax
.return:
    ret

# rdi = an address  ->  eax = 1 if it holds what a compiler and the loader put there as a constant
is_constant:
    call locate
    test eax, eax
    jz .return
    test eax, Region.CONSTANT
    jz is_copied
    mov eax, 1
.return:
    ret

# rdi = an address, r8 = its module  ->  eax = 1 if a copy relocation put a vtable or typeinfo there
is_copied:
    mov esi, DT.DEBUG                           # only a program has copies, and a library's relocations are many
    call dynamic_value
    test rax, rax
    jnz .search
    mov esi, DT.SONAME
    call dynamic_value
    test rax, rax
    mov eax, 0
    jnz .return
.search:
    call symbolic_relocations
    sub r9, Relocation.size
    sub rdi, [r8 + Loaded.bias]
.next:
    add r9, Relocation.size
    xor eax, eax
    cmp r9, r10
    jae .return
    cmp dword ptr [r9 + Relocation.type], R_X86_64.COPY
    jne .next
    mov esi, DT.SYMTAB
    call dynamic_address
    imul r11d, dword ptr [r9 + Relocation.symbol], Symbol.size
    add r11, rax
    mov rax, rdi
    sub rax, [r9 + Relocation.address]
    cmp rax, [r11 + Symbol.length]
    jae .next
    mov esi, DT.STRTAB
    call dynamic_address
    mov edi, [r11 + Symbol.name]
    add rdi, rax
    lea rsi, [rip + text_rtti_prefix]
    jmp starts_with
.return:
    ret

text_rtti_prefix:
    .asciz "_ZT"
