# Which functions of an unhardened module may be callbacks. It has no list of them, so this rules out what it can.

# rdi = a code address, r8 = its module  ->  whether it passes
is_plain_callback:
    mov [rbp + Local.sought], rdi
    call measure_function
    cmp word ptr [rdi], 0x25ff                  # one unwind record covers all the entries of a PLT:
    je .is_start                                # they start with an indirect jump
    cmp dword ptr [rdi], 0xfa1e0ff3             # or with endbr64
    je .is_start
    test rax, rax
    jz .is_start
    cmp rax, rcx
    jb no
.is_start:
    call may_be_folded_leaf
    jnz return
    lea rax, [rbp + Local.transient]
    cmp r8, rax
    jne .indexed
    call may_hold_cxx
    jz yes
    jmp .search
.indexed:
    mov rsi, [r8 + Loaded.methods]
    test rsi, rsi
    jz yes
    mov rax, rdi
    sub rax, [r8 + Loaded.codeStart]
    cmp rax, [r8 + Loaded.codeSize]
    jae .search
    shr rax, Hinted.METHOD_SHIFT
    bt [rsi], rax
    jnc yes
.search:
    lea rax, [rip + lists_sought_method]
    mov [rbp + Local.pointVisitor], rax
    lea rsi, [rip + visit_points_if_sought]
    call visit_constants
    jz yes
    mov rdi, [rbp + Local.sought]               # a callback and a method may share one body: does a relocation
    call locate                                 # refer to it by a name that no method can have?
    call relocations
    sub rdi, [r8 + Loaded.bias]
.next_relocation:
    add r9, Relocation.size
    cmp r9, r10
    jae no
    mov edx, [r9 + Relocation.symbol]
    test edx, edx
    jz .next_relocation
    call symbol_at
    cmp rdi, [rdx + Symbol.address]
    jne .next_relocation
    mov eax, [rsi]
    and eax, 0xffffff
    cmp eax, 0x4e5a5f                           # "_ZN": a nested name
    je .next_relocation
    cmp eax, 0x545a5f                           # "_ZT": a thunk
    je .next_relocation
    cmp eax, 0x5a5a5f                           # "_ZZ": a local name
    je .next_relocation
    jmp yes

# A plugin has no index, and so must be searched at each call, which one that is written in C can be spared.
# r8 = a module  ->  whether it imports a vtable, as all RTTI does, or may contain the C++ library, which has
# thread-local variables. Keeps r8.
may_hold_cxx:
    mov esi, PT.TLS
    call find_segment
    jnz return
    lea rdi, [rip + text_root_typeinfo_vtable]
    call find_symbol
    jnz return
    mov esi, DT.GNU_HASH
    call dynamic_address
    jz yes
    mov r9d, [rax + GnuHash.firstHashed]        # the imports come before it
    mov esi, DT.STRTAB
    call dynamic_address
    mov r10, rax
    xor edx, edx
    call symbol_at
.next:
    sub r9d, 1
    jb no
    mov eax, [rdx + Symbol.name]
    add rdx, Symbol.size
    cmp dword ptr [r10 + rax], 0x56545a5f       # "_ZTV"
    jne .next
    jmp yes

# rdi = a code address, r8 = its module  ->  rax = its distance from the nearest function start before it, rcx = that
# function's length, r9 = the unwind index; rax = rcx = 0 if that does not say. Keeps rdi and r8.
measure_function:
    mov r11, rdi
    call find_function
    mov ecx, 0
    jz .return
    movsxd rax, dword ptr [rax + 4]
    mov ecx, [r9 + rax + 12]
    mov rax, r11
    sub rax, rdi
.return:
    mov rdi, r11
    ret

# What a callback has in common with a method is nearly always a body such as `return 0`.
# rdi = a function, and all that `measure_function` says of it  ->  whether it is tiny, calls nothing, and the module's
# linker can fold identical functions. Keeps rdi and r8.
may_be_folded_leaf:
    test rax, rax
    jnz no
    dec rcx                                     # the last byte
    cmp rcx, 32
    jae no
    cmp byte ptr [rdi + rcx], 0xc3              # ret
    jne no
    cmp r9, rdi                                 # GNU ld, which never folds, puts the index after the code
    jb .next
    cmp dword ptr [r9 + 4], 0                   # and before the records
    jge no
.next:
    sub rcx, 1
    jb yes
    movzx eax, word ptr [rdi + rcx]
    and eax, 0x38ff
    cmp eax, 0x10ff                             # an indirect call
    je no
    cmp eax, 0x20ff                             # an indirect jump
    je no
    and eax, 0xfe
    cmp eax, 0xe8                               # a direct call or jump
    jne .next
    jmp no

# A visitor for visit_constants. Few callbacks stand among the constants at all, and that is quicker to see.
visit_points_if_sought:
    endbr64
    mov rax, [rbp + Local.sought]
    mov rcx, rdi
.next:
    add rcx, 64
    cmp rcx, rsi
    ja .rest
.irp n, 1, 2, 3, 4, 5, 6, 7, 8
    cmp rax, [rcx - 8 * \n]
    je visit_points
.endr
    jmp .next
.rest:
    sub rcx, 64
.next_word:
    cmp rcx, rsi
    jae no
    add rcx, 8
    cmp rax, [rcx - 8]
    jne .next_word
    jmp visit_points

# A visitor for visit_points. rdi = an address point, eax = its slots  ->  whether it has RTTI, and lists Local.sought
lists_sought_method:
    endbr64
    cmp qword ptr [rdi - 8], 0
    je no
    mov rcx, [rbp + Local.sought]
.next:
    sub eax, 1
    jb no
    cmp rcx, [rdi + rax * 8]
    jne .next
    jmp yes

text_root_typeinfo_vtable:
    .asciz "_ZTVN10__cxxabiv117__class_type_infoE"
