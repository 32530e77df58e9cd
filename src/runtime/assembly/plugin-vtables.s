# The short way to the verdict on an ordinary vtable of an unhardened plugin. Nothing tells when such a plugin leaves, so
# each check must look at it afresh. This passes only what `is_admitted_vtable` would, and leaves it all the rest.

# r12 = the vptr, r13 = the Check, r14 + Hints.x = its hints  ->  whether it passes
is_plain_plugin_vtable:
    mov r8, [r14 + Hints.origins]               # the hint is believed only if the loader agrees
    mov rax, [r15 + Header.lastPermanentLink]
    test rax, rax
    jz .ask_loader
    mov rcx, [r15 + Header.services + Services.isSingleThreaded]
    cmp byte ptr [rcx], 0                       # another thread might free an entry of the list as it is read
    je .ask_loader
    mov ecx, Limit.LINKS
.next_link:
    mov rax, [rax + Link.next]
    test rax, rax
    jz .ask_loader
    cmp rax, r8
    je .is_loaded
    dec ecx
    jnz .next_link
.ask_loader:
    mov rdi, r12
    call find_object
    jz no
    mov r8, [rbp + Local.link]
    test r8, r8
    jz no
.is_loaded:
    mov r9, [r8 + Link.bias]                    # r9 = its ELF header
    cmp r12, r9
    jb no
    cmp r12, [r8 + Link.dynamic]                # a stale hint may name a plugin that is only half loaded
    jae no
    cmp qword ptr [r9 + ElfHeader.segments], ElfHeader.size
    jne no
    movzx r10d, word ptr [r9 + ElfHeader.segmentCount]
    imul r10d, r10d, Segment.size
    add r10, r9                                 # r10 + ElfHeader.size = a program header
.previous_segment:
    sub r10, Segment.size
    cmp r10, r9
    jbe no
    cmp dword ptr [r10 + ElfHeader.size + Segment.type], PT.GNU_RELRO
    jne .previous_segment
    mov r11, [r10 + ElfHeader.size + Segment.address]
    add r11, r9
    mov rdx, [r10 + ElfHeader.size + Segment.memorySize]
    lea rax, [r12 - 16]                         # the header and the slots up to the call's must be constant
    sub rax, r11
    jb no
    mov esi, [rbp + Local.slot]
    lea rax, [rax + rsi * 8 + 16]
    cmp rax, rdx
    jae no
    test al, 7
    jnz no
    mov rax, [r12 - 16]
    movsxd rcx, eax
    cmp rax, rcx
    jne no
    mov rdi, [r12 - 8]
    test rdi, rdi
    jz .without_rtti
    mov rax, rdi
    sub rax, r11
    cmp rax, rdx
    jae no
    movsxd rax, dword ptr [rbx + Config.singleTypeinfo]
    mov r8, [rbx + rax]                         # r8 = the vptr of a typeinfo with a sole base
    cmp r8, Address.LOWEST
    jb no
    cmp r8, [rdi]
    je .find_code
    call known_typeinfo_kind
    jz no
.find_code:
    lea rax, [r9 + ElfHeader.size - Segment.size]
    mov rcx, Segment.CODE
.next_segment:
    add rax, Segment.size
    cmp rax, r10
    ja no
    cmp rcx, [rax + Segment.type]
    jne .next_segment
    add r9, [rax + Segment.address]
    mov rdx, [rax + Segment.memorySize]
.previous_slot:
    mov rax, [r12 + rsi * 8]
    sub rax, r9
    cmp rax, rdx
    jae .leads_elsewhere
    sub esi, 1
    jae .previous_slot
.has_slot:
    cmp word ptr [r13 + Check.classCount], 0
    je yes
    mov r9, [r12 - 8]
    test r9, r9
    jz yes
    movsxd rsi, dword ptr [r13 + Check.size + Wanted.name]
    test rsi, rsi
    jz no
    add rsi, rbx
    cmp qword ptr [r12 - 16], 0
    jne .by_walk
    mov dl, [rsi]
.next_class:                                    # most often the class is the owner, or in its line of sole bases
    mov rdi, [r9 + Typeinfo.name]
    cmp dl, [rdi]
    jne .to_base
    xor ecx, ecx
    call equals_onwards
    jnz return
.to_base:
    cmp r8, [r9]
    jne .by_walk
    mov r9, [r9 + Typeinfo.singleBase]
    jmp .next_class
.by_walk:
    mov rdi, r12
    jmp has_wanted_class
.leads_elsewhere:                               # as an inherited method does
    mov [rbp + Local.codeStart], r9
    mov [rbp + Local.codeSize], rdx
    mov rdi, r12
    mov esi, [rbp + Local.slot]
    inc esi
    push r8
    call count_code_pointers
    pop r8
    cmp eax, [rbp + Local.slot]
    ja .has_slot
    jmp no
.without_rtti:                                  # leave all that `count_slots` would look at twice
    test rax, rax
    jg no
    lea rax, [r12 - 32]
    cmp rax, r11
    jb no
    cmp qword ptr [rax], 0                      # the null destructors after a real header
    je no
    mov rax, [rax + 8]
    add rax, r9
    mov rcx, [r8 + Link.dynamic]
    cmp rax, rcx                                # a GOT
    je no
    cmp qword ptr [rcx], DT.NEEDED              # the loader
    jne no
    cmp dword ptr [r9 + ElfHeader.size + Segment.size + Segment.type], PT.INTERP
    je no                                       # libc
    mov rax, r10
.previous_load:                                 # a hardened module, whose last segment holds its tables
    sub rax, Segment.size
    cmp dword ptr [rax + ElfHeader.size + Segment.type], PT.LOAD
    jne .previous_load
    test byte ptr [rax + ElfHeader.size + Segment.flags], PF.W
    jnz .find_code
    jmp no
