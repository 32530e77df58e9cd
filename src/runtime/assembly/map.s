# The process's map. The first hardened module to start makes it, with a record of each module that is never unloaded.
# It only saves time: a module that has no map, or is not in it, gets the same verdicts by way of the loader.

# ->  rax = the map that some loaded module uses
find_map:
    lea rax, [rip + has_map]
    require iterate_modules
    mov rax, [rbp + Local.sought]
    ret

# A visitor for iterate_modules.
has_map:
    endbr64
    keep r8
    call describe_transient
    mov rsi, [r8 + Loaded.config]
    if rsi == 0, no
    address_of rax, Config.state, rsi
    mov rax, [rax + State.map]
    mov [rbp + Local.sought], rax
    if rax != 0, yes
    ret

# ->  whether there was memory for one; r15 = the map
make_map:
    keep rdi, r8, r9, r10
    call vector_save
    mov r9, rax
    mov esi, ProcessMap.RESERVED
    require allocate
    lea r15, [rax + ProcessMap.ALIGNMENT - 1]
    and r15, -ProcessMap.ALIGNMENT
    sub r15, Hints.vptrs
    mov [r15 + Header.mapping], rax
    mov [r15 + Header.vectorSave], r9
    call find_libraries
    mov r10d, Services.size - 8
.next_service:
    mov esi, r10d
    call find_service
    mov [r15 + r10 + Header.services], rax
    sub r10d, 8
    jae .next_service
    lea rax, [r15 + ProcessMap.RECORD]          # the first record stays empty, for the hints that are 0
    mov [r15 + Header.permanentEnd], rax
    dec qword ptr [r15 + Header.highest]
    call record_permanent_modules
    if qword ptr [r15 + Header.lastPermanentLink] != 0, .has_link
    mov [r15 + Header.services + Services.isSingleThreaded], r15
.has_link:
    lea rdi, [r15 + Header.mapping]
    mov esi, Address.PAGE
    call seal
    add rdi, Address.PAGE
    call make_guard
    lea rdi, [r15 + ProcessMap.SIZE]
    call make_guard
    call close_map
    mov r8, r15
.tell:                                          # only now may the modules read it
    add r8, ProcessMap.RECORD
    if r8 >= [r15 + Header.permanentEnd], yes
    mov rsi, [r8 + Loaded.config]
    if rsi == 0, .tell
    address_of rdi, Config.state, rsi
    if rsi == rbx, .is_unsealed
    if qword ptr [rdi + State.isInitialised] != 0, .tell  # it is sealed, having found no memory for a map
.is_unsealed:
    call use_map
    jmp .tell

# rdi = a page
make_guard:
    mov esi, Address.PAGE
    xor edx, edx
    jmp protect

# rdi = a module's State
use_map:
    mov [rdi + State.map], r15
    lea rax, [r15 + Hints.vptrs]
    neg rax
    mov [rdi + State.negatedHints], rax
    ret

record_permanent_modules:
    keep rdi, r8, r9
    require list_modules
    mov r8, [rbp + Local.list]                  # the loader lists the program first, except in a further namespace
    mov esi, DT.DEBUG
    call dynamic_value
    jnz .from_program
    if qword ptr [r8 + Loaded.dynamic] != 0, forget_list
.from_program:
    call mark_needed
    mov r9, [rbp + Local.listEnd]
.previous:                                      # what was loaded before a permanent module is permanent too
    sub r9, Listed.size
    if dword ptr [r9 + Listed.isNeeded] == 0, .previous
    dec qword ptr [r15 + Header.lowest]
    inc qword ptr [r15 + Header.highest]
.next_module:
    call reserve_record
    add r8, Listed.size
    if r8 <= r9, .next_module
    call complete_records
    mov qword ptr [r15 + Header.lowest], 0
    mov qword ptr [r15 + Header.highest], -1
    if qword ptr [r15 + Header.services + Services.isSingleThreaded] == 0, forget_list
    mov rdi, [r9 + Loaded.start]
    mov rax, [r15 + Header.services + Services.findObject]
    call find_object
    mov [r15 + Header.lastPermanentLink], rax
    jmp forget_list

# Frees the map unless some module uses it  ->  r15 = 0
release_map:
    keep rdi, r8
    call find_map
    jnz .released
    mov r8, r15
.next:
    add r8, ProcessMap.RECORD
    call free_index
    if qword ptr [r8 + Loaded.segments] != 0, .next
    mov rdi, [r15 + Header.mapping]
    mov esi, ProcessMap.RESERVED
    system Syscall.MUNMAP
.released:
    xor r15d, r15d
    ret
