# Making a module's record. A hardened module brings its tables with it; an unhardened one gets an index made, once.

# Adds the module r8, which is never unloaded, to the map's end if there is room, with nothing but its bounds.
reserve_record:
    keep r9
    mov rax, [r8 + Loaded.start]
    if rax >= [r15 + Header.lowest], .has_lowest
    mov [r15 + Header.lowest], rax
.has_lowest:
    add rax, [r8 + Loaded.extent]
    if rax <= [r15 + Header.highest], .has_highest
    mov [r15 + Header.highest], rax
.has_highest:
    mov r9, [r15 + Header.permanentEnd]
    lea rax, [r15 + ProcessMap.SIZE - 2 * ProcessMap.RECORD]
    if r9 >= rax, return
    mov rsi, r9
    call copy_record
    add qword ptr [r15 + Header.permanentEnd], ProcessMap.RECORD
    mov rax, [r8 + Loaded.config]
    if rax == 0, return
    if dword ptr [rax + Config.copies + Table.count] == 0, return
    inc dword ptr [r9 + Loaded.hasCopies]
    lea rsi, [r9 + ProcessMap.RECORD]
    call copy_record
    mov qword ptr [r9 + ProcessMap.RECORD + Loaded.extent], 0
    add qword ptr [r15 + Header.permanentEnd], ProcessMap.RECORD
    ret

# Completes the records that are reserved. That waits for them all, as vtables lead into other modules.
complete_records:
    keep r8
    mov r8, r15
.next:
    add r8, ProcessMap.RECORD
    if r8 >= [r15 + Header.permanentEnd], return
    call complete_record
    call fill_lookup
    if dword ptr [r8 + Loaded.hasCopies] == 0, .next
    add r8, ProcessMap.RECORD
    call index_copies
    call fill_lookup
    jmp .next

# Repeats in the record r8's Lookup what the probes need of it.
fill_lookup:
    call is_recorded
    shr ecx, ProcessMap.RECORD_SHIFT
    imul ecx, ecx, Lookup.size
    mov rax, [r8 + Loaded.top]
    mov [r15 + rcx + ProcessMap.LOOKUPS + Lookup.top], rax
    mov rax, [r8 + Loaded.points]
    mov [r15 + rcx + ProcessMap.LOOKUPS + Lookup.points], rax
    mov rax, [r8 + Loaded.wordCount]
    mov [r15 + rcx + ProcessMap.LOOKUPS + Lookup.wordCount], rax
    ret

# Puts the module r8 into the map, if there is room, for as long as the module with the State r12 is loaded.
record_module:
    keep r8, r9, r10
    call complete_record
    if qword ptr [r8 + Loaded.extent] == 0, return
    call open_map
    jz free_index
    inc qword ptr [r15 + Hints.clock]
    mov r9, [r15 + Header.permanentEnd]
    sub r9, ProcessMap.RECORD
.next:
    add r9, ProcessMap.RECORD
    lea rax, [r15 + ProcessMap.SIZE - ProcessMap.RECORD]
    if r9 < rax, .has_room
    call free_index
    jmp close_map
.has_room:
    if qword ptr [r9 + Loaded.segments] == 0, .claim
    if qword ptr [r9 + Loaded.extent] != 0, .next
    mov rax, [r15 + Hints.clock]
    sub eax, [r9 + Loaded.leftAt]
    if rax < ProcessMap.GRACE, .next
.claim:
    mov rax, [r12 + State.held]
    mov [r8 + Loaded.previous], rax
    mov [r12 + State.held], r9
    mov r10, r8
    mov r8, r9
    call free_index
    mov r8, r10
    mov rsi, r9
    call copy_record
    mov r8, r9
    call fill_lookup
    jmp close_map

# Gives the module r8 its tables.
complete_record:
    keep r9
    mov r9, [r8 + Loaded.config]
    if r9 != 0, .hardened
    call is_c_library
    jz index_module
    lea rsi, "free"                             # its one callback that is worth the time
    call find_symbol
    setnz byte ptr [r8 + Loaded.codeSize]
    mov [r8 + Loaded.codeStart], rax
    mov [r8 + Loaded.functions], r15
    mov dword ptr [r8 + Loaded.functionsSize], 4
    ret
.hardened:
    address_of rax, Config.top, r9
    mov [r8 + Loaded.top], rax
    address_of rax, Config.points, r9
    mov [r8 + Loaded.points], rax
    mov eax, [r9 + Config.wordCount]
    mov [r8 + Loaded.wordCount], rax
    require list_functions
    mov [r8 + Loaded.functions], rsi
    imul edx, ecx
    mov [r8 + Loaded.functionsSize], edx
    neg rcx
    mov [r8 + Loaded.functionsAlignment], ecx
    add rdx, rcx
    movsxd rdx, dword ptr [rsi + rdx]           # the last function, and the first
    movsxd rax, dword ptr [rsi]
    sub rdx, rax
    inc rdx
    mov [r8 + Loaded.codeSize], rdx
    add r9, rax
    mov [r8 + Loaded.codeStart], r9
    neg rax
    mov [r8 + Loaded.functionsBias], eax
    ret
