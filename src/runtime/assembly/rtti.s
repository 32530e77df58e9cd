# Walking the Itanium ABI's type information.

# rdi = any word  ->  eax = the Kind of class typeinfo that it points to
typeinfo_kind:
    call is_readable
    jz .return
    mov rdi, [rdi]
    mov eax, Kind.MULTIPLE
.next_known:
    cmp rdi, [r15 + rax * 8 + State.typeinfoVtables - 8]
    jne .other
    test rdi, rdi
    jnz .return
.other:
    dec eax
    jnz .next_known
    push r12                                    # ask the typeinfo's own vtable what class it is
    push r13
    push r14
    mov r12, rdi
    mov r14d, 3                                 # libstdc++ derives a class of its own from one of the three
    sub rdi, 8
    call is_readable
    jz .done
    mov r13, [rdi]
.next_ancestor:
    lea rdi, [r13 + 8]
    call is_readable
    jz .done
    mov rdi, [rdi]
    call locate
    test eax, eax
    jz .done
    mov r8d, Kind.ROOT
    lea rsi, [rip + text_root_typeinfo]
    call starts_with
    jnz .found
    inc r8d
    lea rsi, [rip + text_single_typeinfo]
    call starts_with
    jnz .found
    inc r8d
    lea rsi, [rip + text_multiple_typeinfo]
    call starts_with
    jnz .found
    lea rdi, [r13 + Typeinfo.singleBase]
    call is_readable
    jz .done
    cmp dword ptr [r13 + Typeinfo.baseCount], 1 # no pointer looks like that: it derives privately
    jne .to_base
    lea rdi, [r13 + Typeinfo.bases]
    call is_readable
    jz .done
.to_base:
    mov r13, [rdi]
    xor eax, eax
    dec r14d
    jnz .next_ancestor
    jmp .done
.found:
    mov eax, r8d
    cmp qword ptr [rbp + Local.isLearning], 0
    je .done
    cmp qword ptr [r15 + rax * 8 + State.typeinfoVtables - 8], 0
    jne .done
    cmp r14d, 3
    jne .done
    mov [r15 + rax * 8 + State.typeinfoVtables - 8], r12
.done:
    pop r14
    pop r13
    pop r12
.return:
    ret

# rdi = an address  ->  eax = 0 and ZF set unless it is an aligned word of some module. Keeps rdi.
is_readable:
    xor eax, eax
    test dil, 7
    jnz .return
    call locate
.return:
    test eax, eax
    ret

# Calls a visitor with the name (in rdi) of each class whose subobject an address point serves, until it returns 1.
# rdi = an address point with RTTI, rsi = the visitor  ->  eax = 1 if it did, or if the RTTI could not be followed
visit_classes:
    mov [rbp + Local.vtable], rdi
    mov [rbp + Local.visitor], rsi
    mov rdi, [rdi - 8]
    xor esi, esi

# rdi = a typeinfo, rsi = the offset of that subobject  ->  eax as for visit_classes
visit_subobject:
    push r12
    push r14
    push rdi                                    # the typeinfo, later the number of bases left
    mov r14, rsi
    mov r12, rdi
    test rdi, rdi
    jz .stop
    mov rax, [rbp + Local.vtable]
    add rsi, [rax - 16]
    jnz .bases
    mov rdi, [r12 + Typeinfo.name]
    cmp byte ptr [rdi], 0x2a                    # GCC marks a name that is local to a file with a star
    je .bases
    call qword ptr [rbp + Local.visitor]
    test eax, eax
    jnz .return
.bases:
    mov rdi, r12
    call typeinfo_kind
    cmp eax, Kind.ROOT
    jb .stop
    je .go_on
    cmp eax, Kind.MULTIPLE
    je .multiple
    mov rdi, [r12 + Typeinfo.singleBase]
    mov rsi, r14
    call visit_subobject
    jmp .return
.multiple:
    mov eax, [r12 + Typeinfo.baseCount]
    mov [rsp], rax
    add r12, Typeinfo.bases - Base.size
.next_base:
    sub qword ptr [rsp], 1
    jb .go_on
    add r12, Base.size
    mov rsi, [r12 + Base.offsetAndFlags]
    sar rsi, Base.OFFSET_SHIFT
    test byte ptr [r12 + Base.offsetAndFlags], Base.VIRTUAL
    jz .visit_base
    push rsi                                    # where the subobject's own vtable keeps the base's offset
    call find_sibling_point
    pop rsi
    test rax, rax
    jz .stop
    mov rsi, [rax + rsi]
.visit_base:
    add rsi, r14
    mov rdi, [r12 + Base.typeinfo]
    call visit_subobject
    test eax, eax
    jz .next_base
    jmp .return
.go_on:
    xor eax, eax
    jmp .return
.stop:
    mov eax, 1
.return:
    pop rdi
    pop r14
    pop r12
    ret

# r14 = a subobject's offset  ->  rax = its address point in the group of Local.vtable, or 0
find_sibling_point:
    mov rax, [rbp + Local.vtable]
    mov rcx, [rax - 16]
    add rcx, r14
    jz .return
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
    jmp .none
.from_primary:
    test r14, r14
    jz .return
.forward:
    add rax, 8
    cmp rax, rdx
    ja .none
    cmp rsi, [rax - 8]
    jne .forward
    mov rcx, [rax - 16]
    test rcx, rcx
    jz .none                                    # the next group
    add rcx, r14
    jnz .forward
    ret
.none:
    xor eax, eax
.return:
    ret

text_root_typeinfo:
    .asciz "N10__cxxabiv117__class_type_infoE"
text_single_typeinfo:
    .asciz "N10__cxxabiv120__si_class_type_infoE"
text_multiple_typeinfo:
    .asciz "N10__cxxabiv121__vmi_class_type_infoE"
