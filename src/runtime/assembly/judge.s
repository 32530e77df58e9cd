# The decision: may this vptr pass this check? model.ts states the same rules in TypeScript.

# r12 = the vptr, r13 = the Check  ->  whether it passes. Changes r14.
judge:
    cmp word ptr [r13 + Check.use], Use.RELATIVE
    je is_relative_vtable
    test r15, r15
    jz .in_full
    movzx r14d, r12w
    add r14, r15                                # r14 + Hints.x = this vptr's hint
    cmp r12d, [r14 + Hints.vptrs + 4]
    jne .not_of_plugin
    call is_plain_plugin_vtable
    jnz return
.not_of_plugin:
    mov rdi, [r14 + Hints.origins]
    call is_copy_of
    jnz return
.in_full:
    call is_admitted_vtable
    jnz return
    call is_relative_vtable
    jnz return
    cmp word ptr [r13 + Check.strength], Strength.TABLE
    jne passes_by_relaxation
    call is_function_table
    jz passes_by_relaxation
    jmp remember_function_table

# r12 = the vptr, r13 = the Check  ->  whether it is an address point that the check admits
is_admitted_vtable:
    lea rdi, [r12 - 8]                          # a vtable with no slots may end its module
    call locate
    jz no
    mov rdi, r12
    call find_point
    jz .by_inspection
    mov rdi, r12
    sub r8, r15
    cmp r8, ProcessMap.SIZE
    jae admits
    cmp r8, [r14 + Hints.vptrs]                 # threads share the hints, so write only what changes
    je admits
    mov [r14 + Hints.vptrs], r8
    jmp admits
.by_inspection:
    lea rax, [rbp + Local.transient]
    cmp r8, rax
    jne .inspect
    test r15, r15
    jz .inspect
    mov rax, [rbp + Local.link]
    mov [r14 + Hints.origins], rax
    mov dword ptr [r14 + Hints.vptrs], 0
    mov [r14 + Hints.vptrs + 4], r12d
.inspect:
    call is_static_vtable
    jnz remember_function_table
    mov rdi, r12
    mov esi, [rbp + Local.slot]
    inc esi
    call count_slots
    cmp eax, [rbp + Local.slot]
    ja .has_slot
    cmp word ptr [r13 + Check.use], Use.HEADER
    jne no
    call has_bare_header
    jmp .if_genuine
.has_slot:
    call entry_place
    call is_pristine
.if_genuine:
    jz no
    mov rdi, r12
    cmp word ptr [r13 + Check.classCount], 0
    je yes
    cmp qword ptr [r12 - 8], 0                  # without RTTI it may be any class's
    je yes
    call is_admitted_foreign
    jnz return
    jmp has_wanted_class

# r12 = the vptr, r13 = the Check  ->  rdi = where the call will read its target. Changes nothing else.
entry_place:
    mov edi, [rbp + Local.slot]
    lea rdi, [r12 + rdi * 8]
    ret

# The same  ->  rdi = that target
read_entry:
    call entry_place

# rdi = a word's address  ->  rdi = what it holds. The call's own entry is read only once, as another thread may write it.
# Changes only rax besides.
read_word:
    mov eax, [rbp + Local.slot]
    shl rax, 3
    add rax, [rbp + 24]
    cmp rax, rdi
    je .entry
    mov rdi, [rdi]
    ret
.entry:
    cmp byte ptr [rbp + Local.isEntryRead], 0
    jne .known
    mov rdi, [rdi]
    mov [rbp + Local.entry], rdi
    mov byte ptr [rbp + Local.isEntryRead], 1
.known:
    mov rdi, [rbp + Local.entry]
    ret

# rax = a Descriptor, rdi = its address point, r13 = the Check  ->  whether the check admits it
admits:
    mov ecx, [rax + Descriptor.slotCount]
    cmp ecx, [rbp + Local.slot]
    ja .has_slot
    cmp word ptr [r13 + Check.use], Use.HEADER
    jne no
.has_slot:
    cmp word ptr [r13 + Check.classCount], 0
    je is_of_wanted_family
    push rax
    call is_admitted_foreign
    pop rax
    jnz yes
.next_key:
    add rax, 4
    mov ecx, [rax]
    test cl, 1
    jz .ended
    call wanted_classes
.next_class:
    sub r8, Wanted.size
    jb .next_key
    cmp ecx, [r13 + r8 + Check.size + Wanted.key]
    jne .next_class
    jmp yes
.ended:
    cmp ecx, End.ANY
    je yes
    cmp ecx, End.CLOSED
    jne has_wanted_class
    cmp word ptr [r13 + Check.use], Use.MEMBER_POINTER
    jne no

# rdi = an address point with RTTI, r13 = the Check  ->  whether it serves one of the check's classes
has_wanted_class:
    lea rax, [rip + is_wanted_class]
    cmp word ptr [r13 + Check.use], Use.MEMBER_POINTER
    jne visit_classes
    mov rsi, [rdi - 8]                          # it may have led to another part of the object
    mov rdx, Subobject.ANYWHERE
    jmp visit_subobjects

# rdi = an address point, r13 = the Check  ->  whether it is in one of the check's families, if that has any.
# Another module's may be of any family.
is_of_wanted_family:
    imul r8d, dword ptr [r13 + Check.familyCount], Wanted.size
    test r8d, r8d
    jz yes
    mov rsi, rbx
    call find_listed_point
    jz yes
    mov ecx, [rax + Descriptor.size]
.next:
    sub r8, Wanted.size
    jb no
    cmp ecx, [r13 + r8 + Check.size + Wanted.key]
    jne .next
    jmp yes

# rdi = an address point, r13 = the Check  ->  whether the check admits any class of another module, and it lies in one.
# Keeps rdi.
is_admitted_foreign:
    cmp word ptr [r13 + Check.admitsForeign], 0
    je no
    mov rsi, rbx
    push rdi
    call find_listed_point
    pop rdi
    jz yes
    jmp no

# A visitor for visit_classes. rdi = a mangled name, r13 = the Check  ->  whether it names one of its classes
is_wanted_class:
    endbr64
    call wanted_classes
.next:
    sub r8, Wanted.size
    jb no
    movsxd rsi, dword ptr [r13 + r8 + Check.size + Wanted.name]
    test rsi, rsi
    jz .next
    add rsi, rbx
    call equals
    jz .next
    ret

# r13 = the Check  ->  r8 = the size of its list of classes. Changes nothing else.
wanted_classes:
    movzx r8d, word ptr [r13 + Check.classCount]
    imul r8d, r8d, Wanted.size
    ret

# rdi = an address, r8 = its module  ->  rax = the Descriptor of the address point there, r8 = the record that led to it
find_point:
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jz .indexed
    push rdi
    call find_listed_point
    pop rdi
    jnz return
    cmp dword ptr [r8 + Loaded.hasCopies], 0
    je no
    add r8, ProcessMap.RECORD
.indexed:
    mov rcx, [r8 + Loaded.wordCount]
    mov rax, [r8 + Loaded.top]
    mov rdx, [r8 + Loaded.points]

# The same in one point table. rax = its top, rcx = its number of words, rdx = the table. Keeps rdi, rsi and r8 to r11.
find_in_point_table:
    sub rax, rdi
    ror rax, 3                                  # a misaligned address becomes huge, as does one above the top
    cmp rax, rcx
    jae no
    movsx rax, word ptr [rdx + rax * 2]
    test rax, rax
    jz return
    lea rax, [rdx + rax * 8]
    ret

# The same among the points that a hardened module lists. rsi = its Config. Keeps r8 to r11.
find_listed_point:
    address_of rax, Config.top, rsi
    address_of rdx, Config.points, rsi
    mov ecx, [rsi + Config.wordCount]
    call find_in_point_table
    jnz return
    mov ecx, Config.outliers

# The same in a Table of Outliers, which ecx names.
find_outlier:
    call find_listed
    jz return
    movsxd rax, dword ptr [rax + Outlier.descriptor]
    add rax, rsi
    ret
