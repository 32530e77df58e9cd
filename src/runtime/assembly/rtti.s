# Walking the Itanium ABI's type information.

# rdi = any word  ->  whether it points to a class's typeinfo that no attacker can have made
is_constant_typeinfo:
    keep r8
    require is_readable
    require kind_of_typeinfo
    jmp is_pristine

# rdi = a typeinfo  ->  eax = its Kind, if it has the vptr that this module's own have
known_typeinfo_kind:
    mov rcx, [rdi]
    if rcx <= Address.LOWEST, no                # an import that the loader could not find
    mov eax, Kind.MULTIPLE
.previous:
    movsxd rdx, dword ptr [rbx + rax * 4 + Config.rootTypeinfo - 4 * Kind.ROOT]
    if rcx == [rbx + rdx], .found
    dec eax
    jnz .previous
.found:
    test eax, eax
    ret

# rdi = any word  ->  eax = the Kind of class typeinfo that it points to, where a wrong "no" refuses nothing.
# A typeinfo that needs relocating does not lie before RELRO, and a look there would map a page that may never be used.
likely_typeinfo_kind:
    keep r8
    require is_readable
    if rdi >= [r8 + Loaded.relroStart], kind_of_typeinfo
    if qword ptr [r8 + Loaded.bias] != 0, no

# The same for certain, for a word that can be read through.
kind_of_typeinfo:
    accept known_typeinfo_kind

# The same by what the typeinfo's own vtable says of its class.
described_typeinfo_kind:
    keep rdi, r8, r9, r10
    mov r10d, 3                                 # libstdc++ derives a class of its own from one of the three
    mov rdi, [rdi]
    sub rdi, 8
.next_ancestor:
    require is_readable
    mov r9, [rdi]
    lea rdi, [r9 + Typeinfo.name]
    require is_readable
    mov rdi, [rdi]
    require locate
    lea rsi, "N10__cxxabiv117__class_type_infoE"
    call equals
    mov eax, Kind.ROOT
    jnz return
    lea rsi, "N10__cxxabiv120__si_class_type_infoE"
    call equals
    mov eax, Kind.SINGLE
    jnz return
    lea rsi, "N10__cxxabiv121__vmi_class_type_infoE"
    call equals
    mov eax, Kind.MULTIPLE
    jnz return
    lea rdi, [r9 + Typeinfo.singleBase]
    require is_readable
    lea rax, [r9 + Typeinfo.bases]
    cmp dword ptr [r9 + Typeinfo.baseCount], 1  # no pointer looks like that: it derives privately
    cmove rdi, rax
    dec r10d
    jnz .next_ancestor
    jmp no

# Calls the visitor rax with the name (in rdi) and typeinfo (in rsi) of each class whose subobject an address point
# serves, until it says yes. rdi = an address point with RTTI  ->  whether it did, or the RTTI could not be followed
visit_classes:
    mov rsi, [rdi - 8]
    mov rdx, [rdi - 16]
    neg rdx

# The same for the subobjects at offset rdx in the class with the typeinfo rsi. With rdi = 0, virtual bases are left out.
# The subobjects queue up on the stack, each virtual base once: stacked diamonds have exponentially many paths.
visit_subobjects:
    keep rdi, r9, r10, r11
    mov [rbp + Local.classVisitor], rax
    mov [rbp + Local.vtable], rdi
    mov [rbp + Local.offset], rdx
    mov [rbp + Local.queue], rsp
    mov r9, rsp
    push rsi, 0
.next:
    xor eax, eax
    if r9 == rsp, .return
    sub r9, 16                                  # [r9] = its offset, [r9 + 8] = its typeinfo
    mov rdi, [r9 + 8]
    call is_relocated
    jz .stop
    mov rax, [rbp + Local.offset]
    if rax == [r9], .visit
    if rax != Subobject.ANYWHERE, .bases
.visit:
    mov rdi, [rdi + Typeinfo.name]
    call is_relocated
    jz .stop
    if byte ptr [rdi] == 0x2a, .bases           # GCC marks a name that is local to a file with a star
    mov rsi, [r9 + 8]
    call qword ptr [rbp + Local.classVisitor]
    jnz .return
.bases:
    mov rdi, [r9 + 8]
    call kind_of_typeinfo
    cmp eax, Kind.ROOT
    jb .stop
    je .next
    if eax == Kind.MULTIPLE, .multiple
    push qword ptr [rdi + Typeinfo.singleBase], qword ptr [r9]
    jmp .next
.multiple:
    mov r10d, [rdi + Typeinfo.baseCount]
    lea r11, [rdi + Typeinfo.bases - Base.size]
.next_base:
    sub r10d, 1
    jb .next
    add r11, Base.size
    mov rdi, [r11 + Base.offsetAndFlags]
    sar rdi, Base.OFFSET_SHIFT
    if byte ptr [r11 + Base.offsetAndFlags] & Base.VIRTUAL, .virtual
    add rdi, [r9]
.enqueue:
    push qword ptr [r11 + Base.typeinfo], rdi
    jmp .next_base
.virtual:
    if qword ptr [rbp + Local.vtable] == 0, .next_base
    mov rsi, [r9]
    call find_sibling_point                     # the subobject's own vtable keeps the base's offset
    jz .stop
    mov rdi, [rax + rdi]
    add rdi, [r9]
    mov rcx, [r11 + Base.typeinfo]
    lea rax, [rsp - 16]
.next_seen:
    add rax, 16
    if rax == [rbp + Local.queue], .enqueue
    if rcx != [rax + 8], .next_seen
    if rdi != [rax], .next_seen
    jmp .next_base
.stop:
    or eax, 1
.return:
    mov rsp, [rbp + Local.queue]
    ret

# rdi = a pointer from a typeinfo  ->  whether it leads anywhere. A library that relocates itself may not have done so yet.
is_relocated:
    mov rax, rdi
    shr rax, 32
    jnz return
    push r8
    call locate
    pop r8
    ret

# rsi = a subobject's offset  ->  rax = its address point in the group of Local.vtable
find_sibling_point:
    keep rdi, r8, r9
    mov r9, rsi
    mov rdi, [rbp + Local.vtable]
    add rsi, [rdi - 16]
    jz .found
    call locate
    mov rsi, [rdi - 8]                          # all the vtables of a group share their typeinfo
    add rcx, 16                                 # the lowest address point that can be read
.back:
    if rsi != [rdi - 8], .earlier
    if qword ptr [rdi - 16] == 0, .from_primary
.earlier:
    sub rdi, 8
    if rdi >= rcx, .back
    jmp no
.from_primary:
    if r9 == 0, .found
.forward:
    add rdi, 8
    if rdi > rdx, no
    if rsi != [rdi - 8], .forward
    mov rcx, [rdi - 16]
    if rcx == 0, no                             # the next group
    add rcx, r9
    jnz .forward
.found:
    mov rax, rdi
    test rax, rax
    ret
