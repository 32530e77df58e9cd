# The short way to a verdict on the vtables and callbacks of an unhardened plugin. Nothing tells when such a plugin
# leaves, so each check must look at it afresh. This passes only what the full rules would, and leaves them the rest.
# It is the one hot path here: like `judge`, its two rules keep no registers.

# rdi = an address  ->  whether it may be in an unhardened plugin; r8 = a part of its Loaded, r9 = its unwind index,
# rcx to rdx = its RELRO
find_plugin:
    movzx eax, di
    mov r9, [r15 + rax + Hints.origins]         # the hint is believed only if the loader agrees
    mov rax, [r15 + Header.services + Services.isSingleThreaded]
    if byte ptr [rax] == 0, .ask_loader         # another thread might free an entry of the list as it is read
    mov rax, [r15 + Header.lastPermanentLink]
    mov ecx, Limit.LINKS
.next_link:
    mov rax, [rax + Link.next]
    if rax == 0, .ask_loader
    if rax == r9, .is_loaded
    dec ecx
    jnz .next_link
.ask_loader:
    mov rax, [r15 + Header.services + Services.findObject]
    require find_object
    if rdx != [rax + Link.bias], no
.is_loaded:
    mov rdx, [rax + Link.dynamic]
    mov rax, [rax + Link.bias]                  # and its ELF header
    if rdx <= rax, no                           # a stale hint may name a plugin that is only half loaded
    if qword ptr [rax + ElfHeader.segments] != ElfHeader.size, no
    lea r8, [rbp + Local.plugin]
    mov [r8 + Loaded.bias], rax
    mov [r8 + Loaded.dynamic], rdx
    movzx esi, word ptr [rax + ElfHeader.segmentCount]
    imul esi, esi, Segment.size
    lea rcx, [rax + ElfHeader.size]
    add rsi, rcx
    mov [r8 + Loaded.segments], rcx
    mov [r8 + Loaded.segmentsEnd], rsi
    lea r9, [rsi - 2 * Segment.size]            # every linker puts two or more after the index's
.before_index:
    sub r9, Segment.size
    if r9 < rcx, no
    if dword ptr [r9 + Segment.type] != PT.GNU_EH_FRAME, .before_index
    mov r9, [r9 + Segment.address]
    add r9, rax
    if r9 > rdx, no                             # hardening puts the index behind the data
.before_relro:
    sub rsi, Segment.size
    if rsi < rcx, no
    if dword ptr [rsi + Segment.type] != PT.GNU_RELRO, .before_relro
    segment_bounds
    ret

# r8 = what `find_plugin` gave, rcx to rdx = its RELRO  ->  whether it is neither libc nor the loader.
# Fills in what `region_in` needs.
is_plain_plugin:
    mov [r8 + Loaded.relroStart], rcx
    mov [r8 + Loaded.relroEnd], rdx
    mov rax, [r8 + Loaded.bias]
    mov [r8 + Loaded.start], rax
    mov qword ptr [r8 + Loaded.extent], -1
    mov rax, [r8 + Loaded.segments]             # the first two tests of `is_c_library`, in their usual case
    if dword ptr [rax + Segment.size + Segment.type] == PT.INTERP, no
    mov rax, [r8 + Loaded.dynamic]
    if qword ptr [rax] == DT.NEEDED, yes
    mov qword ptr [r8 + Loaded.config], 0
    mov qword ptr [r8 + Loaded.index], 0
    reject is_c_library
    jmp yes

# Passes an ordinary vtable, or else goes on with `judge_in_full`  ->  nothing of use in rdi, r8, r9, r10, r11 and r14
judge_plugin_vtable:
    mov rdi, r12
    call find_plugin
    jz judge_in_full
    mov r10d, [rbp + Local.slot]                # the header and the slots up to the call's must be constant
    lea rax, [r12 - 16]
    if rax < rcx, judge_in_full
    lea rax, [r12 + r10 * 8]
    if rax >= rdx, judge_in_full
    if al & 7, judge_in_full
    movsxd rax, dword ptr [r12 - 16]
    if rax != [r12 - 16], judge_in_full
    mov r9, [r12 - 8]
    if r9 < rcx, .without_rtti
    if r9 >= rdx, judge_in_full
    movsxd rax, dword ptr [rbx + Config.singleTypeinfo]
    mov r11, [rbx + rax]                        # r11 = the vptr of a typeinfo with a sole base
    if r11 < Address.LOWEST, judge_in_full
    if r11 == [r9], .find_code
    mov rdi, r9
    call known_typeinfo_kind
    jz judge_in_full
.find_code:
    mov rsi, [r8 + Loaded.segments]
    mov rax, Segment.CODE
.next_segment:
    if rax == [rsi + Segment.type], .has_code
    add rsi, Segment.size
    if rsi < [r8 + Loaded.segmentsEnd], .next_segment
    jmp judge_in_full
.has_code:
    mov rcx, [rsi + Segment.address]
    add rcx, [r8 + Loaded.bias]
.previous_slot:
    mov rax, [r12 + r10 * 8]
    sub rax, rcx
    if rax >= [rsi + Segment.memorySize], .leads_elsewhere
    sub r10d, 1
    jae .previous_slot
.has_slot:
    if word ptr [r13 + Check.classCount] == 0, yes
    movsxd r10, dword ptr [r13 + Check.size + Wanted.name]
    if r9 == 0, yes
    if qword ptr [r12 - 16] != 0, .by_walk
.next_class:                                    # most often the class is the owner, or in its line of sole bases
    mov rdi, [r9 + Typeinfo.name]
    mov al, [rdi]
    if al != [rbx + r10], .to_base
    lea rsi, [rbx + r10]
    xor ecx, ecx
    accept equals_onwards
.to_base:
    if r11 != [r9], .by_walk
    mov r9, [r9 + Typeinfo.singleBase]
    jmp .next_class
.by_walk:
    mov rdi, r12
    accept has_wanted_class
    jmp judge_in_full
.leads_elsewhere:                               # as an inherited method does
    mov [rbp + Local.codeStart], rcx
    mov rax, [rsi + Segment.memorySize]
    mov [rbp + Local.codeSize], rax
    mov rdi, r12
    mov esi, [rbp + Local.slot]
    inc esi
    call count_code_pointers
    if eax > [rbp + Local.slot], .has_slot
    jmp judge_in_full
.without_rtti:                                  # leave all that `count_slots` would look at twice
    if r9 != 0, judge_in_full
    test rax, rax
    jg judge_in_full
    lea rax, [r12 - 32]
    if rax < rcx, judge_in_full
    if qword ptr [rax] == 0, judge_in_full      # the null destructors after a real header
    mov rax, [rax + 8]                          # a GOT
    add rax, [r8 + Loaded.bias]
    if rax == [r8 + Loaded.dynamic], judge_in_full
    call is_plain_plugin
    jz judge_in_full
    jmp .find_code

# ->  whether the check admits the vptr as a table whose entry is a callback; nothing of use in rdi, r8, r9 and r10
is_plugin_table:
    if word ptr [r13 + Check.heldTables] == Held.CLOSED, .by_entry
    if word ptr [r13 + Check.strength] != Strength.TABLE, no
    if byte ptr [rbx + Config.options] & Option.STRICT, no
.by_entry:
    mov eax, [rbp + Local.slot]
    mov rdi, [r12 + rax * 8]
    mov [rbp + Local.entry], rdi                # as `read_entry` would
    mov byte ptr [rbp + Local.isEntryRead], 1
    movzx r10d, di
    if dword ptr [r15 + r10 + Hints.functions + FunctionHint.record] != Hinted.NO_RECORD, no
    require find_plugin
    if word ptr [r13 + Check.heldTables] != Held.CLOSED, .is_admitted
    mov eax, [rbp + Local.slot]                 # a closed check wants a table that the file holds
    lea rax, [r12 + rax * 8]
    if r12 < rcx, no
    if rax >= rdx, no
    if al & 7, no
.is_admitted:
    require is_plain_plugin
    if dword ptr [r9] != UnwindIndex.USUAL_FORMAT, no
    mov eax, [r15 + r10 + Hints.functions + FunctionHint.position]
    shr eax, 3
    if eax >= [r9 + UnwindIndex.count], no
    movsxd rax, dword ptr [r9 + rax * 8 + UnwindIndex.size]
    add rax, r9
    if rax != rdi, no
    jmp has_hinted_witness
