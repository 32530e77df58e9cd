# Making a module's record. A hardened module brings its tables with it; an unhardened one gets them made, once.

# Adds a module that is never unloaded to the map's end, with nothing but its bounds. rdi = its dl_phdr_info
reserve_record:
    mov r8, [r15 + Header.permanentEnd]
    lea rax, [r15 + ProcessMap.SIZE - Address.PAGE]
    cmp r8, rax
    jae return
    call describe_module
    mov rax, [r8 + Loaded.start]
    cmp rax, [r15 + Header.lowest]
    jae .has_lowest
    mov [r15 + Header.lowest], rax
.has_lowest:
    add rax, [r8 + Loaded.extent]
    cmp rax, [r15 + Header.highest]
    jbe .has_highest
    mov [r15 + Header.highest], rax
.has_highest:
    add qword ptr [r15 + Header.permanentEnd], ProcessMap.RECORD
    mov rax, [r8 + Loaded.config]
    test rax, rax
    jz return
    cmp dword ptr [rax + Config.copies + Table.count], 0
    je return
    mov dword ptr [r8 + Loaded.hasCopies], 1
    lea rdi, [r8 + ProcessMap.RECORD]
    call copy_record
    mov qword ptr [rdi + Loaded.extent], 0
    add qword ptr [r15 + Header.permanentEnd], ProcessMap.RECORD
    ret

# Completes the records that are reserved. That waits for them all, as vtables lead into other modules.
complete_records:
    push r14
    lea r14, [r15 + ProcessMap.FIRST_RECORD - ProcessMap.RECORD]
.next:
    add r14, ProcessMap.RECORD
    cmp r14, [r15 + Header.permanentEnd]
    jae .completed
    call complete_record
    cmp dword ptr [r14 + Loaded.hasCopies], 0
    je .next
    add r14, ProcessMap.RECORD
    call index_copies
    jmp .next
.completed:
    mov qword ptr [r15 + Header.lowest], 0
    mov qword ptr [r15 + Header.highest], -1
.tell:                                          # only now may the modules read the map
    sub r14, ProcessMap.RECORD
    mov rsi, [r14 + Loaded.config]
    test rsi, rsi
    jz .told
    address_of rax, Config.state, rsi
    cmp rsi, rbx
    je .unsealed
    cmp qword ptr [rax + State.isInitialised], 0
    jne .told                                   # it is sealed, having found no memory for a map
.unsealed:
    mov [rax + State.map], r15
.told:
    cmp r14, r15
    jne .tell
    pop r14
    ret

# Puts a module into the map for as long as this one is loaded, if there is room. r8 = the module
record_module:
    push r14
    sub rsp, Loaded.size
    mov rdi, rsp
    call copy_record
    mov r14, rsp
    call complete_record
    call publish_record
    add rsp, Loaded.size
    pop r14
    ret

# Gives the module r14 its tables.
complete_record:
    mov r8, r14
    call is_c_library
    jnz .c_library
    cmp qword ptr [r14 + Loaded.config], 0
    jne .hardened
    call note_data_end
    call note_unwind_index
    mov qword ptr [r14 + Loaded.points], -1
    lea rsi, [rip + widen_index]
    call visit_constants
    call open_index
    jz .without_memory
    mov r8, r14
    lea rsi, [rip + visit_points]
    call visit_constants
    jmp close_index
.without_memory:                                # then it is as good as unrecorded
    mov [r14 + Loaded.codeSize], rax
    mov [r14 + Loaded.extent], rax
    ret
.c_library:                                     # its one callback that is worth the time is `free`
    mov rdi, [r15 + Header.services + Services.free]
    mov [r14 + Loaded.codeStart], rdi
    mov [r14 + Loaded.functions], r15
    mov dword ptr [r14 + Loaded.functionsSize], 4
    call region_in
    setnz byte ptr [r14 + Loaded.codeSize]
    ret
.hardened:
    call list_functions
    jz .has_functions
    mov [r14 + Loaded.functions], rsi
    imul edx, ecx
    mov [r14 + Loaded.functionsSize], edx
    neg rcx
    mov [r14 + Loaded.functionsAlignment], ecx
    add rdx, rcx
    movsxd rdx, dword ptr [rsi + rdx]           # the last function, and the first
    movsxd rax, dword ptr [rsi]
    sub rdx, rax
    inc rdx
    mov [r14 + Loaded.codeSize], rdx
    add r9, rax
    mov [r14 + Loaded.codeStart], r9
    neg rax
    mov [r14 + Loaded.functionsBias], eax
.has_functions:
    mov rsi, [r14 + Loaded.config]
    address_of rax, Config.top, rsi
    mov [r14 + Loaded.top], rax
    address_of rax, Config.points, rsi
    mov [r14 + Loaded.points], rax
    mov eax, [rsi + Config.wordCount]
    mov [r14 + Loaded.wordCount], rax
    ret

# r8 = an unhardened module
note_data_end:
    before_segments
.next:
    next_load return, .next
    call segment_bounds
    add rcx, [r9 + Segment.fileSize]
    mov [r8 + Loaded.dataEnd], rcx
    cmp rdx, [r8 + Loaded.relroEnd]             # lld pads what RELRO covers
    jbe .next
    cmp rcx, rdx
    je .next
    ret

# Notes the code of the unhardened module r8, and the functions in its unwind index, from the program headers alone:
# reading the index would cost a page fault in each library. If it is in some other encoding, any address passes anyway.
note_unwind_index:
    before_segments
.next:
    next_load return, .next
    test byte ptr [r9 + Segment.flags], PF.X
    jz .next
    call segment_bounds
    sub rdx, rcx
    mov [r8 + Loaded.codeStart], rcx
    mov [r8 + Loaded.codeSize], rdx
    mov esi, PT.GNU_EH_FRAME
    call find_segment
    add rcx, 12
    sub rdx, rcx
    jle return
    and edx, -8
    mov [r8 + Loaded.functions], rcx
    mov [r8 + Loaded.functionsSize], edx
    mov dword ptr [r8 + Loaded.functionsAlignment], -8
    sub rcx, [r8 + Loaded.codeStart]
    sub ecx, 12
    mov [r8 + Loaded.functionsBias], ecx
    ret

# Gives the second record r14 of a hardened module a point table for the vtables that are copied into it.
index_copies:
    mov qword ptr [r14 + Loaded.points], -1
    mov r8, [r14 + Loaded.config]
    lea rsi, [r8 + Config.copies]
    call open_table
    movsxd rdi, dword ptr [rsi + Span.start]
    lea rax, [rsi + rdx * 8 - Span.size]
    movsxd rsi, dword ptr [rax + Span.start]
    mov eax, [rax + Span.length]
    add rsi, rax
    add rdi, r8
    add rsi, r8
    push rdi, rsi
    call widen_index
    call open_index
    pop rsi, rdi
    jz return
    call visit_points

# Seals the index of the module r14, or frees it if it is empty.
close_index:
    mov r8, r14
    mov rdi, [r8 + Loaded.index]
    mov esi, [r8 + Loaded.indexSize]
    cmp rdi, [rbp + Local.nextDescriptor]
    jne seal
    call free_index
    mov qword ptr [r8 + Loaded.index], 0
    mov qword ptr [r8 + Loaded.wordCount], 0
    ret

# A visitor for visit_constants that leaves the highest address in Loaded.top, and the lowest in Loaded.points.
widen_index:
    endbr64
    cmp rsi, [r14 + Loaded.top]
    jb .lower
    mov [r14 + Loaded.top], rsi
.lower:
    cmp rdi, [r14 + Loaded.points]
    ja no
    mov [r14 + Loaded.points], rdi
    jmp no

# Maps room for the Descriptors, point table and `methods` of the module r14  ->  whether there was memory
open_index:
    lea rax, [rip + index_point]
    mov [rbp + Local.pointVisitor], rax
    add qword ptr [r14 + Loaded.top], 8 * PointTable.UNUSED_WORDS
    mov rax, [r14 + Loaded.top]
    sub rax, [r14 + Loaded.points]
    shr rax, 3
    push rax
    mov rsi, [r14 + Loaded.codeSize]
    shr rsi, Hinted.METHOD_SHIFT + 3
    lea rsi, [rsi + rax * 2 + PointTable.REACH + 16]
    mov [r14 + Loaded.indexSize], esi
    call allocate
    pop rcx
    jz return
    mov [r14 + Loaded.wordCount], rcx
    mov [r14 + Loaded.index], rax
    mov [rbp + Local.nextDescriptor], rax
    add rax, PointTable.REACH
    mov [r14 + Loaded.points], rax
    ret

# A visitor for visit_points. rdi = an address point of the module r14, eax = its slots
index_point:
    endbr64
    cmp qword ptr [rdi - 8], 0
    je .describe
    mov rsi, [r14 + Loaded.wordCount]
    add rsi, rsi
    add rsi, [r14 + Loaded.points]
    mov [r14 + Loaded.methods], rsi
    mov edx, eax
.next_slot:
    sub edx, 1
    jb .describe
    mov rcx, [rdi + rdx * 8]
    sub rcx, [r14 + Loaded.codeStart]
    cmp rcx, [r14 + Loaded.codeSize]
    jae .next_slot
    shr rcx, Hinted.METHOD_SHIFT
    bts [rsi], rcx
    jmp .next_slot
.describe:
    mov r8, [rbp + Local.nextDescriptor]
    mov rcx, r8
    mov rsi, [r14 + Loaded.points]
    sub rcx, rsi
    cmp rcx, -Limit.KEYS - 8
    jg no                                       # the rest will be inspected at each call
    sar rcx, 3
    mov rdx, [r14 + Loaded.top]
    sub rdx, rdi
    shr rdx, 2
    mov [rsi + rdx], cx
    mov [r8 + Descriptor.slotCount], eax
    lea rcx, [r8 + 4]
    mov eax, End.ANY
    mov rsi, [rdi - 8]
    test rsi, rsi
    jz .end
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

note_class:
    endbr64
    call class_key
    mov rcx, [rbp + Local.nextKey]
    cmp rcx, [rbp + Local.keysEnd]
    je yes
    mov [rcx], eax
    add qword ptr [rbp + Local.nextKey], 4
    jmp no

# Copies the module r14 to a page of the map, which this module then holds.
publish_record:
    mov r8, r14
    lea rdx, [r15 + ProcessMap.SIZE]
    mov rdi, [r15 + Header.permanentEnd]
    inc qword ptr [r15 + Hints.clock]
    dec rdi
    and rdi, -Address.PAGE
.next_page:
    add rdi, Address.PAGE
    cmp rdi, rdx
    jae free_index
    cmp qword ptr [rdi + Loaded.segments], 0
    je .claim
    cmp qword ptr [rdi + Loaded.extent], 0
    jne .next_page
    mov rax, [r15 + Hints.clock]
    sub eax, [rdi + Loaded.leftAt]
    cmp rax, ProcessMap.GRACE
    jb .next_page
.claim:
    mov rax, rdi
    sub rax, r15
    shr eax, 12
    lock bts dword ptr [r15 + Hints.claimedPages], eax
    jc .next_page
    address_of rdx, Config.state
    mov rax, [rdx + State.held]
    mov [r14 + Loaded.previous], rax
    mov [rdx + State.held], rdi
    mov r8, rdi
    call free_index
    mov rdi, r8
    call unseal_record
    mov r8, r14
    call copy_record
    jmp seal
