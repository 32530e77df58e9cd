# An unhardened module's index: a point table like a hardened module's, and a bitmap of its virtual methods.

# r8 = the module
index_module:
    call note_data_end
    call note_unwind_index
    mov qword ptr [r8 + Loaded.points], -1
    lea rax, [rip + widen_index]
    call visit_constants
    call open_index
    jz .without_memory
    call visit_all_points
    jmp close_index
.without_memory:                                # then it is as good as unrecorded
    mov [r8 + Loaded.codeSize], rax
    mov [r8 + Loaded.extent], rax
    ret

# r8 = the module
note_data_end:
    before_segments
.next:
    next_load return, .next
    add rcx, [rsi + Segment.fileSize]
    mov [r8 + Loaded.dataEnd], rcx
    if rdx <= [r8 + Loaded.relroEnd], .next     # lld pads what RELRO covers
    if rcx == rdx, .next
    ret

# Notes the code of the module r8, and the functions in its unwind index, from the program headers alone: reading the
# index would cost a page fault in each library. If it is in some other encoding, any address passes anyway.
note_unwind_index:
    before_segments
.next:
    next_load return, .next
    unless byte ptr [rsi + Segment.flags] & PF.X, .next
    sub rdx, rcx
    mov [r8 + Loaded.codeStart], rcx
    mov [r8 + Loaded.codeSize], rdx
    mov eax, PT.GNU_EH_FRAME
    require find_segment
    add rcx, UnwindIndex.size
    sub rdx, rcx
    jle return
    and edx, -8
    mov [r8 + Loaded.functions], rcx
    mov [r8 + Loaded.functionsSize], edx
    mov dword ptr [r8 + Loaded.functionsAlignment], -8
    sub rcx, [r8 + Loaded.codeStart]
    sub ecx, UnwindIndex.size
    mov [r8 + Loaded.functionsBias], ecx
    ret

# Gives the second record r8 of a hardened module a point table for the vtables that are copied into it.
index_copies:
    keep rdi, r9, r10
    mov qword ptr [r8 + Loaded.points], -1
    mov r9, [r8 + Loaded.config]
    lea rsi, [r9 + Config.copies]
    call open_table
    address_at rdi, rsi + Span.start, r9
    movsxd r10, dword ptr [rsi + rdx * 8 - Span.size + Span.start]
    mov eax, [rsi + rdx * 8 - Span.size + Span.length]
    add r10, rax
    add r10, r9
    mov rsi, r10
    call widen_index
    require open_index
    mov rsi, r10
    call visit_points

# Seals the index of the module r8, or frees it if it is empty.
close_index:
    keep rdi
    mov rdi, [r8 + Loaded.index]
    mov esi, [r8 + Loaded.indexSize]
    if rdi != [rbp + Local.nextDescriptor], seal
    call free_index
    mov qword ptr [r8 + Loaded.index], 0
    mov qword ptr [r8 + Loaded.wordCount], 0
    ret

# A visitor for visit_constants that leaves the highest address in Loaded.top, and the lowest in Loaded.points.
widen_index:
    endbr64
    if rsi < [r8 + Loaded.top], .lower
    mov [r8 + Loaded.top], rsi
.lower:
    if rdi > [r8 + Loaded.points], no
    mov [r8 + Loaded.points], rdi
    jmp no

# Maps room for the Descriptors, point table and `methods` of the module r8  ->  whether there was memory
open_index:
    keep r9, r10
    lea rax, [rip + index_point]
    mov [rbp + Local.pointVisitor], rax
    add qword ptr [r8 + Loaded.top], 8 * PointTable.UNUSED_WORDS
    mov r9, [r8 + Loaded.top]
    sub r9, [r8 + Loaded.points]
    shr r9, 3
    imul r10, r9, 16                            # room for a Descriptor at every third word, where it can be reached
    mov eax, PointTable.REACH
    cmp r10, rax
    cmova r10, rax
    mov rsi, [r8 + Loaded.codeSize]
    shr rsi, Hinted.METHOD_SHIFT + 3
    lea rsi, [rsi + r9 * 2 + 16]
    add rsi, r10
    mov [r8 + Loaded.indexSize], esi
    require allocate
    mov [r8 + Loaded.wordCount], r9
    mov [r8 + Loaded.index], rax
    mov [rbp + Local.nextDescriptor], rax
    add rax, r10
    mov [r8 + Loaded.points], rax
    ret

# A visitor for visit_points. rdi = an address point of the module r8, eax = its slots
index_point:
    endbr64
    if qword ptr [rdi - 8] == 0, .describe
    mov rsi, [r8 + Loaded.wordCount]
    add rsi, rsi
    add rsi, [r8 + Loaded.points]
    mov [r8 + Loaded.methods], rsi
    mov edx, eax
.next_slot:
    sub edx, 1
    jb .describe
    mov rcx, [rdi + rdx * 8]
    sub rcx, [r8 + Loaded.codeStart]
    if rcx >= [r8 + Loaded.codeSize], .next_slot
    shr rcx, Hinted.METHOD_SHIFT
    bts [rsi], rcx
    jmp .next_slot
.describe:
    mov rcx, [rbp + Local.nextDescriptor]
    mov rsi, [r8 + Loaded.points]
    sub rcx, rsi
    cmp rcx, -Limit.KEYS - 8
    jg no                                       # the rest will be inspected at each call
    mov [rsi + rcx + Descriptor.slotCount], eax
    sar rcx, 3
    mov rdx, [r8 + Loaded.top]
    sub rdx, rdi
    shr rdx, 2
    mov [rsi + rdx], cx
    lea rcx, [rsi + rcx * 8 + Descriptor.size]
    mov eax, End.ANY
    mov rsi, [rdi - 8]
    if rsi == 0, .end
    mov rdx, [rdi - 16]
    neg rdx
    call note_classes
    mov rcx, [rbp + Local.nextKey]
    mov eax, End.OPEN
    jnz .end
    mov eax, End.CLOSED
.end:
    mov [rcx], eax
    add rcx, 11
    and rcx, -8
    mov [rbp + Local.nextDescriptor], rcx
    jmp no

# Writes at rcx the keys of the classes that visit_subobjects finds for rdi, rsi and rdx  ->  whether some are missing
note_classes:
    mov [rbp + Local.nextKey], rcx
    add rcx, Limit.KEYS - 4
    mov [rbp + Local.keysEnd], rcx
    lea rax, [rip + note_class]
    jmp visit_subobjects

# A visitor for visit_subobjects.
note_class:
    endbr64
    mov rsi, rdi
    call class_key
    mov rcx, [rbp + Local.nextKey]
    if rcx == [rbp + Local.keysEnd], yes
    mov [rcx], eax
    add qword ptr [rbp + Local.nextKey], 4
    jmp no
