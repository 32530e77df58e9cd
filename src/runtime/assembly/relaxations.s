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
    or ax, [r13 + Check.admitsConstants]
    or ax, [r13 + Check.admitsCopies]
    or eax, [r13 + Check.generator]
    jz no
    call may_be_pointer
    jz no
    call is_admitted_constant
    jnz return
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

# r12 = the vptr, r13 = the Check  ->  whether the check admits the C tables that files hold, and it is one, with the
# entry that its file puts there
is_admitted_constant:
    cmp word ptr [r13 + Check.admitsConstants], 0
    je no
    call is_table_start
    jz no
    call entry_place
    call locate
    jz no
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jz .unhardened
    test eax, Region.CONSTANT
    jnz is_function_table
    call find_static_entry
    jz no
    cmp dword ptr [rax + StaticEntry.vtable], 0
    jne no
    jmp is_unchanged_entry
.unhardened:
    call is_pristine
    jz no

# r12 = a table in an unhardened module, r13 = the Check  ->  whether its entry is a callback, and it is not that
# module's GOT. Linkers put the GOT behind the dynamic table, and the constants before it.
has_own_callback:
    call entry_place
    call locate
    jz no
    push qword ptr [r8 + Loaded.start]
    mov r11, [r8 + Loaded.dynamic]
    test eax, Region.CONSTANT
    jz .in_data
    cmp rdi, r11
    jae .may_be_got
.in_data:
    mov qword ptr [rsp], 0
.may_be_got:
    call locate_entry
    pop rsi
    test eax, Region.CODE
    jz no
    test rsi, rsi
    jz is_callback
    cmp rsi, [r8 + Loaded.start]
    je is_callback
    jmp no

# r12 = an address  ->  whether a C table of some module's file may start there. An unhardened module has no list of
# them, so there it is any word but an address point.
is_table_start:
    mov rdi, r12
    call is_readable
    jz no
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jz .unhardened
    mov ecx, Config.functionTables
    call is_in_span
    jz no
    mov ecx, [rax + TableRun.step]
    mov eax, edi
    xor edx, edx
    div ecx
    test edx, edx
    jz yes
    jmp no
.unhardened:
    call is_runtime_library
    jnz no
    mov rdi, r12
    mov esi, 1
    call count_slots
    test eax, eax
    jz yes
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
