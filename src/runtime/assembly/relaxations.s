# Vtables that no C++ compiler put in read-only memory. docs/guarantees.md says when each kind passes.

# r8 = the vptr's module  ->  whether the vptr is a static vtable whose entry is what the file says
is_static_vtable:
    keep r9
    mov r9, [r8 + Loaded.config]
    if r9 == 0, no
    require find_static_entry
    address_at rcx, rax + StaticEntry.vtable, r9
    if rcx != r12, no

# rax = the StaticEntry for the call's entry, r9 = its Config  ->  whether the entry is still what the file says
is_unchanged_entry:
    keep rdi, r10
    movsxd r10, dword ptr [rax + StaticEntry.target]
    call entry_place
    if r10 == 0, is_pristine
    add r10, r9
    call read_word
    if r10 == rdi, yes
    jmp no

# r9 = a Config  ->  rax = the StaticEntry for the call's entry
find_static_entry:
    keep rdi
    call entry_place
    mov ecx, Config.staticEntries
    jmp find_listed

# ->  whether the vptr passes by one of the check's relaxations
passes_by_relaxation:
    require may_be_pointer
    call is_held_table
    jnz remember_held_table
    accept is_hooked
    accept is_generated

# The same for a table whose entry is that of a vtable which the check admits. A vtable that agrees in all the slots
# before it too makes the better hint, so that is sought first.
is_copied:
    keep rdi, r8, r9, r10, r11
    if word ptr [r13 + Check.admitsCopies] == 0, no
    require is_variable
    xor r11d, r11d                              # the first slot to compare
.again:
    mov r9d, [rbx + Config.wordCount]           # the original is most often this module's
    address_of r10, Config.points
.next_word:
    sub r9, 1
    jb .none_agrees
    movsx rax, word ptr [r10 + r9 * 2]
    mov ecx, [rbp + Local.slot]
    if ecx >= [r10 + rax * 8 + Descriptor.slotCount], .next_word
    address_of rdi, Config.top
    lea rax, [r9 * 8]
    sub rdi, rax
.previous_slot:
    mov rax, [rdi + rcx * 8]
    if rax != [r12 + rcx * 8], .next_word
    dec ecx
    cmp ecx, r11d
    jge .previous_slot
    accept is_original
    jmp .next_word
.none_agrees:
    cmp r11d, [rbp + Local.slot]
    mov r11d, [rbp + Local.slot]
    jne .again
    require locate_entry                        # or else that of the entry
    lea rax, [rip + is_original]
    mov [rbp + Local.pointVisitor], rax
    call_on_copy visit_all_points
    ret

# Also a visitor for visit_points. rdi = an address point  ->  whether the vptr leads to a copy of it
is_original:
    endbr64
    require is_copy_of
    if r15 == 0, yes
    movzx ecx, r12w
    mov [r15 + rcx + Hints.origins], rdi
    jmp yes

# rdi = any address  ->  whether the check admits copies, and a vtable there that leads where the vptr does
is_copy_of:
    if word ptr [r13 + Check.admitsCopies] == 0, no
    if rdi == 0, no
    call find_own_point
    jz .not_listed
    require admits
    jmp .is_admitted
.not_listed:
    push r12
    mov r12, rdi
    call is_admitted_vtable
    pop r12
    jz no
.is_admitted:
    require may_be_pointer
    push rdi
    call read_entry
    mov rax, rdi
    pop rdi
    mov ecx, [rbp + Local.slot]
    if rax == [rdi + rcx * 8], yes
    jmp no

# ->  whether the check admits hooks, and the entry is a callback
is_hooked:
    if word ptr [r13 + Check.admitsHooks] == 0, no
    jmp has_callback

# ->  whether the entry leads outside every module, and the vptr bears the typeinfo that the check asks for, if any.
# The bridge that has that typeinfo is then loaded.
is_generated:
    keep rdi, r8
    if dword ptr [r13 + Check.generator] == Generator.ANY, .any
    if dword ptr [r13 + Check.generator] == 0, no
    mov rdi, [r12 - 8]
    require is_constant_typeinfo
    mov rsi, [rdi + Typeinfo.name]
    call class_key
    if eax != [r13 + Check.generator], no
.any:
    require is_variable
    reject locate_entry
    jmp yes

# ->  whether the vptr lies outside the constants of every module
is_variable:
    keep rdi, r8
    mov rdi, r12
    call locate
    unless eax & Region.CONSTANT, yes
    jmp no

# ->  whether memory can lie at the vptr
may_be_pointer:
    lea rax, [r12 - Address.LOWEST]
    shr rax, Address.BITS
    jz yes
    jmp no
