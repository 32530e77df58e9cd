# Which functions of an unhardened module may be callbacks. It has no list of them. A function passes if something takes
# its address, which witnesses.s shows in constant time, or else if a search finds it in none of the module's vtables.

# rdi = a code address, r8 = a copy of its module  ->  whether it passes
is_plain_callback:
    keep r9, r10
    xor r10d, r10d                              # r10 = the function's length, if it is known
    call find_function
    jz .is_start
    movsxd rax, dword ptr [rax + 4]
    mov ecx, [r9 + rax + UnwindIndex.lengthInRecord]
    test rdx, rdx
    cmovz r10d, ecx
    jz .is_start
    if rdx >= rcx, .is_start
    mov rsi, rdi                                # one unwind record covers all the entries of a PLT
    sub rsi, rdx
    require is_plt_entry
    mov rsi, rdi
    require is_plt_entry
.is_start:
    accept has_hinted_witness
    accept may_be_folded_leaf
    call may_be_method
    jz .passes
    mov [rbp + Local.sought], rdi
    lea rax, [rip + lists_sought_method]
    mov [rbp + Local.pointVisitor], rax
    lea rax, [rip + visit_points_if_sought]
    call visit_constants
    jnz find_witness
.passes:
    test r15, r15                               # a witness is sought once the calls have cost about as much as that does,
    jz yes                                      # and again whenever their number doubles
    movzx ecx, di
    inc dword ptr [r15 + rcx + Hints.functions + FunctionHint.calls]
    mov ecx, [r15 + rcx + Hints.functions + FunctionHint.calls]
    lea eax, [rcx - 1]
    if eax & ecx, yes
    shl rcx, Hinted.BYTES_SEARCHED_SHIFT
    if rcx < [r8 + Loaded.extent], yes
    call find_witness
    jmp yes

# rsi = code  ->  whether it pushes a word of the GOT, or jumps through one
is_plt_entry:
    if dword ptr [rsi] != 0xfa1e0ff3, .unmarked  # endbr64
    add rsi, 4
.unmarked:
    if byte ptr [rsi] != 0xf2, .unprefixed      # bnd
    inc rsi
.unprefixed:
    movzx eax, word ptr [rsi]
    and eax, 0xefff
    if eax == 0x25ff, yes
    jmp no

# rdi = a function, r8 = its module  ->  whether it is worth searching for
may_be_method:
    if qword ptr [r8 + Loaded.points] == 0, may_hold_cxx
    mov rsi, [r8 + Loaded.methods]
    if rsi == 0, no
    mov rax, rdi
    sub rax, [r8 + Loaded.codeStart]
    if rax >= [r8 + Loaded.codeSize], yes
    shr rax, Hinted.METHOD_SHIFT
    bt [rsi], rax
    jc yes
    jmp no

# r8 = a module  ->  whether it imports a vtable, as all RTTI does, or may contain the C++ library, which has
# thread-local variables
may_hold_cxx:
    keep r9
    mov eax, PT.TLS
    accept find_segment
    lea rsi, "_ZTVN10__cxxabiv117__class_type_infoE"
    accept find_symbol
    mov esi, DT.GNU_HASH
    call dynamic_address
    jz yes
    mov r9d, [rax + GnuHash.firstHashed]        # the imports come before it
    xor edx, edx
    call symbol_at                              # the first has no name, which is where the names start
.next:
    sub r9d, 1
    jb no
    mov eax, [rdx + Symbol.name]
    add rdx, Symbol.size
    if dword ptr [rsi + rax] != 0x56545a5f, .next  # "_ZTV"
    jmp yes

# What a callback has in common with a method is nearly always a body such as `return 0`.
# rdi = a function, r10 = its length, r9 = its unwind index  ->  whether it is tiny, calls nothing, and the module's
# linker can fold identical functions
may_be_folded_leaf:
    lea rcx, [r10 - 1]                          # the last byte
    if rcx >= 32, no
    if byte ptr [rdi + rcx] != 0xc3, no         # ret
    if r9 < rdi, .next                          # GNU ld, which never folds, puts the index after the code
    cmp dword ptr [r9 + 4], 0                   # and before the records
    jge no
.next:
    sub rcx, 1
    jb yes
    movzx eax, word ptr [rdi + rcx]
    and eax, 0x38ff
    if eax == 0x10ff, no                        # an indirect call
    if eax == 0x20ff, no                        # an indirect jump
    and eax, 0xfe
    if eax != 0xe8, .next                       # a direct call or jump
    jmp no

# A visitor for visit_constants. Few callbacks stand among the constants at all, and that is quicker to see.
visit_points_if_sought:
    endbr64
    mov rax, [rbp + Local.sought]
    mov rcx, rsi
    sub rcx, rdi
    jbe no
    shr rcx, 3
    push rdi
    repne scasq rax, qword ptr [rdi]
    pop rdi
    je visit_points
    jmp no

# A visitor for visit_points. rdi = an address point, eax = its slots  ->  whether it has RTTI, and lists Local.sought
lists_sought_method:
    endbr64
    if qword ptr [rdi - 8] == 0, no
    mov rcx, [rbp + Local.sought]
.next:
    sub eax, 1
    jb no
    if rcx != [rdi + rax * 8], .next
    jmp yes
