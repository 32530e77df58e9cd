# Vtables that no C++ compiler put in read-only memory. docs/guarantees.md says when each kind passes.

# r12 = the vptr, r8 = its module, r13 = the Check  ->  whether it is a static vtable whose entry is what the file says
is_static_vtable:
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jz no
    call find_static_entry
    jz no
    movsxd rcx, dword ptr [rax + StaticEntry.vtable]
    add rcx, rsi
    cmp rcx, r12
    jne no

# rax = a StaticEntry, rsi = its Config, rdi = its place  ->  whether that still holds what the file says
is_unchanged_entry:
    movsxd rcx, dword ptr [rax + StaticEntry.target]
    test rcx, rcx
    jz is_pristine
    add rcx, rsi
    call read_word
    cmp rcx, rdi
    je yes
    jmp no

# r12 = the vptr, r13 = the Check, rsi = a Config  ->  rax = the StaticEntry for the call's entry, rdi = its place
find_static_entry:
    call entry_place
    mov ecx, Config.staticEntries
    call find_listed
    jz return
    call entry_place
    test rax, rax
    ret

# r12 = the vptr, r13 = the Check, r14 + Hints.x = its hints  ->  whether it passes by one of the check's relaxations
passes_by_relaxation:
    movzx eax, word ptr [r13 + Check.admitsHooks]
    or ax, [r13 + Check.heldTables]
    or ax, [r13 + Check.admitsCopies]
    or eax, [r13 + Check.generator]
    jz no
    call may_be_pointer
    jz no
    call is_held_table
    jnz remember_held_table
    call is_hooked
    jnz return
    call is_generated
    jnz return

# The same for a table whose entry is that of a vtable which the check admits. A vtable that agrees in all the slots
# before it too makes the better hint, so that is sought first.
is_copied:
    cmp word ptr [r13 + Check.admitsCopies], 0
    je no
    call is_variable
    jz no
    xor r11d, r11d                              # the first slot to compare
.again:
    mov r9d, [rbx + Config.wordCount]           # the original is most often this module's
    address_of r10, Config.points
.next_word:
    sub r9, 1
    jb .none_agrees
    cmp word ptr [r10 + r9 * 2], 0
    je .next_word
    address_of rdi, Config.top
    lea rax, [r9 * 8]
    sub rdi, rax
    movsx rax, word ptr [r10 + r9 * 2]
    mov ecx, [rbp + Local.slot]
    cmp ecx, [r10 + rax * 8 + Descriptor.slotCount]
    jae .next_word
.previous_slot:
    mov rax, [rdi + rcx * 8]
    cmp rax, [r12 + rcx * 8]
    jne .next_word
    dec ecx
    cmp ecx, r11d
    jge .previous_slot
    push r9, r10, r11
    call is_original
    pop r11, r10, r9
    jz .next_word
    ret
.none_agrees:
    cmp r11d, [rbp + Local.slot]
    mov r11d, [rbp + Local.slot]
    jne .again
    call locate_entry                           # or else that of the entry
    jz no
    lea rax, [rip + is_original]
    mov [rbp + Local.pointVisitor], rax
    lea rsi, [rip + visit_points]
    jmp visit_constants

# Also a visitor for visit_points. rdi = an address point  ->  whether the vptr being checked leads to a copy of it
is_original:
    endbr64
    push r12, r13, r14, rdi
    mov r12, [rbp + 24]
    movsxd r13, dword ptr [rbp + 16]
    add r13, rbx
    call is_copy_of
    jz .return
    movzx ecx, r12w
    mov rdi, [rsp]
    test r15, r15
    jz .passed
    mov [r15 + rcx + Hints.origins], rdi
.passed:
    or eax, 1
.return:
    pop rdi, r14, r13, r12
    ret

# rdi = any address, r12 = the vptr, r13 = the Check
#   ->  whether the check admits copies, and a vtable there that leads where the vptr does
is_copy_of:
    cmp word ptr [r13 + Check.admitsCopies], 0
    je no
    test rdi, rdi
    jz no
    push r12, r14, rdi
    mov r12, rdi
    mov rsi, rbx
    call find_listed_point
    jz .not_listed
    mov rdi, r12
    call admits
    jmp .judged
.not_listed:
    movzx r14d, r12w
    add r14, r15
    call is_admitted_vtable
.judged:
    pop r9, r14, r12
    jz no
    call may_be_pointer
    jz no
    mov ecx, [rbp + Local.slot]
    call read_entry
    cmp rdi, [r9 + rcx * 8]
    je yes
    jmp no

# r12 = the vptr, r13 = the Check  ->  whether the check admits hooks, and the entry is a callback
is_hooked:
    cmp word ptr [r13 + Check.admitsHooks], 0
    je no
    call locate_entry
    test eax, Region.CODE
    jnz is_callback
    ret

# r12 = the vptr, r13 = the Check  ->  whether it leads outside every module, and bears the typeinfo that the check asks
# for, if any. The bridge that has that typeinfo is then loaded.
is_generated:
    cmp dword ptr [r13 + Check.generator], Generator.ANY
    je .any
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
.any:
    call is_variable
    jz no
    call locate_entry
    jz yes
    jmp no

# r12 = an address  ->  whether it lies outside the constants of every module
is_variable:
    mov rdi, r12
    call locate
    test eax, Region.CONSTANT
    jz yes
    jmp no

# r12 = any word  ->  whether memory can lie there. Changes only rax.
may_be_pointer:
    lea rax, [r12 - Address.LOWEST]
    shr rax, Address.BITS
    jz yes
    jmp no
