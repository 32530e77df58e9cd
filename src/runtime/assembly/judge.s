# The decision: may this vptr pass this check? model.ts states the same rules in TypeScript.

# ->  whether the vptr passes; nothing of use in rdi, r8, r9, r10, r11 and r14
judge:
    if word ptr [r13 + Check.use] == Use.RELATIVE, is_relative_vtable
    if r15 == 0, judge_in_full
    movzx r14d, r12w
    cmp byte ptr [r15 + r14 + Hints.vptrs + VptrHint.kind], Hinted.TABLE
    ja judge_plugin_vtable
    jb .as_copy
    accept is_plugin_table
.as_copy:
    mov rdi, [r15 + r14 + Hints.origins]
    accept is_copy_of

# The same with no help from hints.
judge_in_full:
    accept is_admitted_vtable
    accept is_relative_vtable
    if word ptr [r13 + Check.strength] != Strength.TABLE, passes_by_relaxation
    call is_function_table
    jz passes_by_relaxation
    jmp remember_function_table

# ->  whether the vptr is an address point that the check admits
is_admitted_vtable:
    keep rdi, r8, r9
    lea rdi, [r12 - 8]                          # a vtable with no slots may end its module
    require locate
    mov rdi, r12
    call find_point
    jz .unlisted
    mov r9, rax
    call remember_record
    mov rax, r9
    accept admits
    if qword ptr [r8 + Loaded.index] == 0, no   # another thread may just have emptied an index
.unlisted:
    call remember_plugin
    call is_static_vtable
    jnz remember_function_table
    call has_slot
    jnz .has_slot
    if word ptr [r13 + Check.use] != Use.HEADER, no
    require has_bare_header
    jmp .by_class
.has_slot:
    call entry_place
    require is_pristine
    mov rdi, r12
.by_class:
    if word ptr [r13 + Check.classCount] == 0, yes
    if qword ptr [r12 - 8] == 0, yes            # without RTTI it may be any class's
    accept is_admitted_foreign
    jmp has_wanted_class

# rdi = an address  ->  whether it looks like an address point with the check's slot; edx = how many slots it has of those
has_slot:
    mov esi, [rbp + Local.slot]
    inc esi
    call count_slots
    mov edx, eax
    if eax > [rbp + Local.slot], return
    jmp no

# ->  rdi = where the call will read its target
entry_place:
    mov edi, [rbp + Local.slot]
    lea rdi, [r12 + rdi * 8]
    ret

# ->  rdi = that target
read_entry:
    call entry_place

# rdi = a word's address  ->  rdi = what it holds. The call's own entry is read only once, as another thread may write it.
read_word:
    mov eax, [rbp + Local.slot]
    shl rax, 3
    add rax, [rbp + 24]
    if rax == rdi, .entry
    mov rdi, [rdi]
    ret
.entry:
    if byte ptr [rbp + Local.isEntryRead] != 0, .known
    mov rdi, [rdi]
    mov [rbp + Local.entry], rdi
    mov byte ptr [rbp + Local.isEntryRead], 1
.known:
    mov rdi, [rbp + Local.entry]
    ret

# rax = a Descriptor, rdi = its address point  ->  whether the check admits it
admits:
    keep r9
    mov r9, rax
    mov ecx, [r9 + Descriptor.slotCount]
    if ecx > [rbp + Local.slot], .has_slot
    if word ptr [r13 + Check.use] != Use.HEADER, no
.has_slot:
    if word ptr [r13 + Check.classCount] == 0, is_of_wanted_family
    accept is_admitted_foreign
.next_key:
    add r9, 4
    mov ecx, [r9]
    unless cl & 1, .ended
    movzx edx, word ptr [r13 + Check.classCount]
    accept is_wanted_key
    jmp .next_key
.ended:
    if ecx == End.ANY, yes
    if ecx != End.CLOSED, has_wanted_class
    if word ptr [r13 + Check.use] != Use.MEMBER_POINTER, no

# rdi = an address point with RTTI  ->  whether it serves one of the check's classes
has_wanted_class:
    lea rax, [rip + is_wanted_class]
    if word ptr [r13 + Check.use] != Use.MEMBER_POINTER, visit_classes
    mov rsi, [rdi - 8]                          # it may have led to another part of the object
    mov rdx, Subobject.ANYWHERE
    jmp visit_subobjects

# rdi = an address point  ->  whether it is in one of the check's families, if that has any. Another module's may be in any.
is_of_wanted_family:
    if dword ptr [r13 + Check.familyCount] == 0, yes
    call find_own_point
    jz yes
    mov ecx, [rax + Descriptor.size]
    mov edx, [r13 + Check.familyCount]

# ecx = a key, edx = how many Wanted follow the Check  ->  whether one of them has it
is_wanted_key:
    imul edx, edx, Wanted.size
.next:
    sub edx, Wanted.size
    jb no
    if ecx != [r13 + rdx + Check.size + Wanted.key], .next
    jmp yes

# rdi = an address point  ->  whether the check admits any class of another module, and it lies in one
is_admitted_foreign:
    if word ptr [r13 + Check.admitsForeign] == 0, no
    reject find_own_point
    jmp yes

# A visitor for visit_classes. rdi = a mangled name  ->  whether it names one of the check's classes
is_wanted_class:
    endbr64
    lea rax, [rip + equals]

# Calls the visitor rax with the name (in rsi) of each of those that other modules can name  ->  whether it said yes
visit_wanted:
    keep r9, r10
    mov r10, rax
    movzx r9d, word ptr [r13 + Check.classCount]
    imul r9d, r9d, Wanted.size
.next:
    sub r9d, Wanted.size
    jb no
    movsxd rsi, dword ptr [r13 + r9 + Check.size + Wanted.name]
    if rsi == 0, .next
    add rsi, rbx
    accept r10
    jmp .next

# rdi = an address, r8 = its module  ->  rax = the Descriptor of the address point there, r8 = the record that led to it
find_point:
    mov rsi, [r8 + Loaded.config]
    if rsi == 0, .indexed
    accept find_listed_point
    if dword ptr [r8 + Loaded.hasCopies] == 0, no
    add r8, ProcessMap.RECORD
.indexed:
    mov rcx, [r8 + Loaded.wordCount]
    mov rax, [r8 + Loaded.top]
    mov rdx, [r8 + Loaded.points]

# rdi = an address, rax = a point table's top, rcx = its number of words, rdx = the table  ->  rax = the Descriptor
find_in_point_table:
    sub rax, rdi
    ror rax, 3                                  # a misaligned address becomes huge, as does one above the top
    if rax >= rcx, no
    movsx rax, word ptr [rdx + rax * 2]
    if rax == 0, return
    lea rax, [rdx + rax * 8]
    ret

# The same among the points that this module lists.
find_own_point:
    mov rsi, rbx

# The same for the hardened module with the Config rsi.
find_listed_point:
    keep r9
    mov r9, rsi
    address_of rax, Config.top, r9
    address_of rdx, Config.points, r9
    mov ecx, [r9 + Config.wordCount]
    accept find_in_point_table
    mov ecx, Config.outliers

# The same in the Table of Outliers that ecx names in the Config r9.
find_outlier:
    require find_listed
    address_at rax, rax + Outlier.descriptor, r9
    ret
