# Which functions of an unhardened module may be callbacks. It has no list of them, so this rules out what it can.

# rdi = a code address, r8 = its module  ->  eax = 1 if it passes
is_plain_callback:
    call is_inside_function
    test eax, eax
    jnz .refuse
    call uses_cxx
    test eax, eax
    jz .pass
    call may_be_folded_leaf
    test eax, eax
    jnz .pass
    mov [rbp + Local.sought], rdi
    lea rsi, [rip + lists_sought_method]
    call visit_constants
    test eax, eax
    jz .pass
    mov rdi, [rbp + Local.sought]
    call locate
    jmp has_plain_name                          # a callback and a method may share one body
.refuse:
    xor eax, eax
    ret
.pass:
    mov eax, 1
    ret

# rdi = a code address, r8 = its module  ->  eax = 1 if the unwind index puts it past a function's start.
# Keeps rdi and r8.
is_inside_function:
    cmp word ptr [rdi], 0x25ff                  # one unwind record covers all the entries of a PLT:
    je .no                                      # they start with an indirect jump
    cmp dword ptr [rdi], 0xfa1e0ff3             # or with endbr64
    je .no
    call measure_function
    test rax, rax
    jz .no
    cmp rax, rcx
    jae .no
    mov eax, 1
    ret
.no:
    xor eax, eax
    ret

# rdi = a code address, r8 = its module  ->  rax = its distance from the nearest function start before it, rcx = that
# function's length; both 0 if the unwind index does not say. Keeps rdi and r8.
measure_function:
    push rdi
    mov r9, [r8 + Loaded.unwindIndex]
    test r9, r9
    jz .unknown
    cmp dword ptr [r9], 0x3b031b01              # version 1, in the encodings that every linker uses
    jne .unknown
    sub rdi, r9
    lea rsi, [r9 + 12]
    mov edx, [r9 + 8]
    mov ecx, 8
    call search_array
    test rax, rax
    jz .unknown
    movsxd rcx, dword ptr [rax]
    sub rdi, rcx
    movsxd rax, dword ptr [rax + 4]
    mov ecx, [r9 + rax + 12]
    mov rax, rdi
    pop rdi
    ret
.unknown:
    xor eax, eax
    xor ecx, ecx
    pop rdi
    ret

# What a callback has in common with a method is nearly always a body such as `return 0`.
# rdi = a function, r8 = its module  ->  eax = 1 if it is tiny, calls nothing, and the module's linker can fold
# identical functions. Keeps rdi and r8.
may_be_folded_leaf:
    call measure_function
    test rax, rax
    jnz .no
    dec rcx                                     # the last byte
    cmp rcx, 32
    jae .no
    cmp byte ptr [rdi + rcx], 0xc3              # ret
    jne .no
    mov r9, [r8 + Loaded.unwindIndex]           # GNU ld, which never folds, puts the index
    cmp r9, [r8 + Loaded.codeStart]             # after the code
    jb .next
    cmp dword ptr [r9 + 4], 0                   # and before the records
    jge .no
.next:
    mov eax, 1
    sub rcx, 1
    jb .return
    movzx eax, word ptr [rdi + rcx]
    and eax, 0x38ff
    cmp eax, 0x10ff                             # an indirect call
    je .no
    cmp eax, 0x20ff                             # an indirect jump
    je .no
    and eax, 0xfe
    cmp eax, 0xe8                               # a direct call or jump
    jne .next
.no:
    xor eax, eax
.return:
    ret

# rdi = a function, r8 = its module  ->  eax = 1 if a relocation there refers to it by a name that no method can have
has_plain_name:
    call symbolic_relocations
    sub r9, Relocation.size
    sub rdi, [r8 + Loaded.bias]
    mov esi, DT.SYMTAB
    call dynamic_address
    mov r11, rax
.next:
    add r9, Relocation.size
    xor eax, eax
    cmp r9, r10
    jae .return
    imul eax, dword ptr [r9 + Relocation.symbol], Symbol.size
    cmp rdi, [r11 + rax + Symbol.address]
    jne .next
    push rdi
    mov edi, [r11 + rax + Symbol.name]
    mov esi, DT.STRTAB
    call dynamic_address
    add rdi, rax
    lea rsi, [rip + text_method_prefixes]
    call starts_with_any
    pop rdi
    test eax, eax
    jnz .next
    inc eax
.return:
    ret

text_method_prefixes:                           # nested names, thunks and local names
    .asciz "_ZN"
    .asciz "_ZT"
    .asciz "_ZZ"
    .byte 0

# A visitor for visit_constants. rdi to rsi = words  ->  eax = 1 if a vtable among them lists Local.sought
lists_sought_method:
    endbr64
    push r12
    push r13
    push r14
    lea r12, [rdi + 16]                         # the lowest possible address point
    mov r13, rsi
    mov r14, r12
.search:
    mov rcx, [rbp + Local.sought]
.next_word:
    xor eax, eax
    cmp r14, r13
    jae .return
    add r14, 8
    cmp rcx, [r14 - 8]
    jne .next_word
    mov rdi, r14
.walk_back:                                     # over other slots, to what may be the vtable's typeinfo
    sub rdi, 8
    cmp rdi, r12
    jb .search
    push rdi
    mov rdi, [rdi - 8]
    call typeinfo_kind
    pop rdi
    test eax, eax
    jnz .at_header
    push rdi
    mov rdi, [rdi - 8]
    mov eax, Region.CODE
    test rdi, rdi
    jz .is_slot
    call locate
.is_slot:
    pop rdi
    test eax, Region.CODE
    jnz .walk_back
    jmp .search
.at_header:
    mov rax, [rdi - 16]                         # a typeinfo's last base is followed by no slots, and preceded
    add rax, Address.LOWEST                     # by no offset to top
    cmp rax, 2 * Address.LOWEST
    jae .search
    mov eax, 1
.return:
    pop r14
    pop r13
    pop r12
    ret
