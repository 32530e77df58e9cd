# Walking the Itanium ABI's type information.

# rdi = any word  ->  whether it points to a class's typeinfo that no attacker can have made
is_constant_typeinfo:
    push rdi
    call typeinfo_kind
    pop rdi
    jnz is_pristine
    ret

# rdi = a typeinfo  ->  eax = its Kind, if it has the vptr that this module's own have. Changes only rax and rcx.
known_typeinfo_kind:
    movsxd rax, dword ptr [rbx + Config.singleTypeinfo]
    mov rcx, [rdi]
    cmp rcx, [rbx + rax]
    mov eax, Kind.SINGLE
    je .found
    movsxd rax, dword ptr [rbx + Config.rootTypeinfo]
    cmp rcx, [rbx + rax]
    mov eax, Kind.ROOT
    je .found
    movsxd rax, dword ptr [rbx + Config.multipleTypeinfo]
    cmp rcx, [rbx + rax]
    jne no
    mov eax, Kind.MULTIPLE
.found:
    cmp rcx, Address.LOWEST                     # an import that the loader could not find
    jbe no
    ret

# The same as typeinfo_kind, where a wrong "no" refuses nothing. A typeinfo that needs relocating does not lie before
# RELRO, and a look there would map a page that the program may never use.
likely_typeinfo_kind:
    call is_readable
    jz return
    cmp rdi, [r8 + Loaded.relroStart]
    jae kind_of_typeinfo
    cmp qword ptr [r8 + Loaded.bias], 0
    je kind_of_typeinfo
    jmp no

# rdi = any word  ->  eax = the Kind of class typeinfo that it points to
typeinfo_kind:
    call is_readable
    jz return

# The same for a word that can be read through.
kind_of_typeinfo:
    call known_typeinfo_kind
    jnz return
    push r13, r14                               # ask the typeinfo's own vtable what class it is
    mov r14d, 3                                 # libstdc++ derives a class of its own from one of the three
    lea rdi, [rcx - 8]
.next_ancestor:
    call is_readable
    jz .return
    mov r13, [rdi]
    lea rdi, [r13 + Typeinfo.name]
    call is_readable
    jz .return
    mov rdi, [rdi]
    call locate
    jz .return
    mov r8d, Kind.ROOT
    lea rsi, [rip + texts_typeinfo_classes]
.next_kind:
    call equals
    mov eax, r8d
    jnz .return
    add rsi, 40
    inc r8d
    cmp r8d, Kind.MULTIPLE
    jbe .next_kind
    lea rdi, [r13 + Typeinfo.singleBase]
    call is_readable
    jz .return
    cmp dword ptr [r13 + Typeinfo.baseCount], 1 # no pointer looks like that: it derives privately
    jne .to_base
    lea rdi, [r13 + Typeinfo.bases]
.to_base:
    xor eax, eax
    dec r14d
    jnz .next_ancestor
.return:
    pop r14, r13
    ret

# Calls a visitor with the name (in rdi) of each class whose subobject an address point serves, until it says yes.
# rdi = an address point with RTTI, rax = the visitor  ->  whether it did, or the RTTI could not be followed
visit_classes:
    mov rsi, [rdi - 8]
    mov rdx, [rdi - 16]
    neg rdx

# The same for the subobjects at offset rdx in the class with the typeinfo rsi. With rdi = 0, virtual bases are left out.
# The subobjects queue up on the stack, each virtual base once: stacked diamonds have exponentially many paths.
visit_subobjects:
    push r12, r14
    mov [rbp + Local.classVisitor], rax
    mov [rbp + Local.vtable], rdi
    mov [rbp + Local.offset], rdx
    mov [rbp + Local.queue], rsp
    mov r12, rsp
    push rsi, 0
.next:
    xor eax, eax
    cmp r12, rsp
    je .return
    sub r12, 16
    mov r14, [r12]                              # r14 = its offset, [r12 + 8] = its typeinfo
    mov rdi, [r12 + 8]
    call is_relocated
    jz .stop
    cmp r14, [rbp + Local.offset]
    je .visit
    cmp qword ptr [rbp + Local.offset], Subobject.ANYWHERE
    jne .bases
.visit:
    mov rdi, [r12 + 8]
    mov rdi, [rdi + Typeinfo.name]
    call is_relocated
    jz .stop
    cmp byte ptr [rdi], 0x2a                    # GCC marks a name that is local to a file with a star
    je .bases
    call qword ptr [rbp + Local.classVisitor]
    jnz .return
.bases:
    mov rdi, [r12 + 8]
    call kind_of_typeinfo
    mov rdi, [r12 + 8]
    cmp eax, Kind.ROOT
    jb .stop
    je .next
    cmp eax, Kind.MULTIPLE
    je .multiple
    push qword ptr [rdi + Typeinfo.singleBase], r14
    jmp .next
.multiple:
    mov r10d, [rdi + Typeinfo.baseCount]
    lea r11, [rdi + Typeinfo.bases - Base.size]
.next_base:
    sub r10d, 1
    jb .next
    add r11, Base.size
    mov rsi, [r11 + Base.offsetAndFlags]
    sar rsi, Base.OFFSET_SHIFT
    test byte ptr [r11 + Base.offsetAndFlags], Base.VIRTUAL
    jnz .virtual
    add rsi, r14
.enqueue:
    push qword ptr [r11 + Base.typeinfo], rsi
    jmp .next_base
.virtual:
    cmp qword ptr [rbp + Local.vtable], 0
    je .next_base
    push r10, r11, rsi                          # where the subobject's own vtable keeps the base's offset
    call find_sibling_point
    pop rsi, r11, r10
    test rax, rax
    jz .stop
    mov rsi, [rax + rsi]
    add rsi, r14
    mov rcx, [r11 + Base.typeinfo]
    lea rax, [rsp - 16]
.next_seen:
    add rax, 16
    cmp rax, [rbp + Local.queue]
    je .enqueue
    cmp rcx, [rax + 8]
    jne .next_seen
    cmp rsi, [rax]
    jne .next_seen
    jmp .next_base
.stop:
    or eax, 1
.return:
    mov rsp, [rbp + Local.queue]
    pop r14, r12
    ret

# rdi = a pointer from a typeinfo  ->  whether it leads anywhere. A library that relocates itself may not have done so yet.
is_relocated:
    mov rax, rdi
    shr rax, 32
    jz locate
    ret

# r14 = a subobject's offset  ->  rax = its address point in the group of Local.vtable, or 0, with any flags
find_sibling_point:
    mov rax, [rbp + Local.vtable]
    mov rcx, [rax - 16]
    add rcx, r14
    jz return
    mov rdi, rax
    call locate
    lea r9, [rcx + 16]                          # the lowest address point that can be read
    mov rax, rdi
    mov rsi, [rax - 8]                          # all the vtables of a group share their typeinfo
.back:
    cmp rsi, [rax - 8]
    jne .earlier
    cmp qword ptr [rax - 16], 0
    je .from_primary
.earlier:
    sub rax, 8
    cmp rax, r9
    jae .back
    jmp no
.from_primary:
    test r14, r14
    jz return
.forward:
    add rax, 8
    cmp rax, rdx
    ja no
    cmp rsi, [rax - 8]
    jne .forward
    mov rcx, [rax - 16]
    test rcx, rcx
    jz no                                       # the next group
    add rcx, r14
    jnz .forward
    ret

texts_typeinfo_classes:                         # by Kind, in 40 bytes each
    .ascii "N10__cxxabiv117__class_type_infoE\0\0\0\0\0\0\0"
    .ascii "N10__cxxabiv120__si_class_type_infoE\0\0\0\0"
    .asciz "N10__cxxabiv121__vmi_class_type_infoE"
