# Vtables that no C++ compiler put in read-only memory. docs/guarantees.md says when each kind passes.

# r12 = the vptr, r8 = its module, r13 = the Check  ->  whether it is a static vtable whose entry is what the file says
is_static_vtable:
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jz no
    call entry_place
    mov ecx, Config.staticEntries
    call find_listed
    jz no
    call entry_place
    movsxd rcx, dword ptr [rax + StaticEntry.vtable]
    add rcx, rsi
    cmp rcx, r12
    jne no
    movsxd rcx, dword ptr [rax + StaticEntry.target]
    test rcx, rcx
    jz is_pristine
    add rcx, rsi
    cmp rcx, [rdi]
    je yes
    jmp no

# r12 = the vptr, r13 = the Check, r14 + Hints.x = its hints  ->  whether it was generated or copied, and passes as such
is_made_at_run_time:
    mov eax, [r13 + Check.generator]
    or eax, [r13 + Check.admitsCopies]
    jz no
    call may_be_pointer
    jz no
    mov rdi, r12
    call locate
    jnz no
    call is_generated
    jnz return
    cmp dword ptr [r13 + Check.admitsCopies], 0
    je no
    mov r9d, [rbx + Config.wordCount]           # copied: seek the vtable of this module that it repeats
    address_of r10, Config.points
.next_word:
    sub r9, 1
    jb no
    cmp word ptr [r10 + r9 * 2], 0
    je .next_word
    address_of rdi, Config.top
    lea rax, [r9 * 8]
    sub rdi, rax
    mov rax, [rdi]
    cmp rax, [r12]
    jne .next_word
    push r9, r10, rdi
    call is_copy_of
    pop rdi, r10, r9
    jz .next_word
    mov ecx, [r13 + Check.slot]
.previous_slot:
    mov rax, [rdi + rcx * 8]
    cmp rax, [r12 + rcx * 8]
    jne .next_word
    sub ecx, 1
    jae .previous_slot
    test r15, r15
    jz yes
    mov [r14 + Hints.origins], rdi
    jmp yes

# rdi = any address, r12 = the vptr, r13 = the Check
#   ->  whether the check admits copies, and a vtable of this module there that leads where the vptr does
is_copy_of:
    cmp dword ptr [r13 + Check.admitsCopies], 0
    je no
    mov r9, rdi
    mov rsi, rbx
    call find_listed_point
    jz no
    push r9
    mov rdi, r9
    call admits
    pop r9
    jz no
    call may_be_pointer
    jz no
    mov ecx, [r13 + Check.slot]
    mov rax, [r9 + rcx * 8]
    cmp rax, [r12 + rcx * 8]
    je yes
    jmp no

# r12 = a vptr outside every module, r13 = the Check
#   ->  whether it bears the typeinfo of the check's bridge, which is then loaded, and leads outside every module too
is_generated:
    cmp dword ptr [r13 + Check.generator], 0
    je no
    mov rdi, [r12 - 8]
    push rdi
    call is_constant_typeinfo
    pop rdi
    jz no
    mov rdi, [rdi + Typeinfo.name]
    call class_key
    cmp eax, [r13 + Check.generator]
    jne no
    call entry_place
    mov rdi, [rdi]
    call locate
    jz yes
    jmp no

# r12 = any word  ->  whether memory can lie there. Changes only rax.
may_be_pointer:
    lea rax, [r12 - Address.LOWEST]
    shr rax, Address.BITS
    jz yes
    jmp no
