# A hardened module's start and end. The first to start makes the map, with a record of each module that is never
# unloaded. A plugin adds records of itself and of the libraries that it keeps loaded, and retires them as it goes.
# The map only saves time: a module that has none, or is not in it, gets the same verdicts by way of the loader.

# rdx = the process's first environment, or 0 in a library
start_module:
    endbr64
    address_of r12, Config.state
    cmp qword ptr [r12 + State.isInitialised], 0
    jne return
    mov qword ptr [r12 + State.isInitialised], 1
    test byte ptr [rbx + Config.options], Option.LOG + Option.DEBUG
    jz .join
    mov rdi, rdx
    call remember_log_directory
    call trace_sets
    call record_loading
.join:
    test r15, r15                               # the map's maker tells every permanent module where it is
    jnz .complete
    call find_map
    mov r15, rax
    jnz .as_plugin
    call make_map
    jz .complete
    cmp qword ptr [r12 + State.map], 0
    jne .complete
.as_plugin:
    call join_as_plugin
.complete:
    call fill_shadow
    call note_ancestries
    address_of rdi, Config.sealedStart
    mov esi, [rbx + Config.sealedSize]
    jmp seal

# ->  rax = the map that some loaded module uses
find_map:
    lea rsi, [rip + has_map]
    call iterate_modules
    jz no
    mov rax, [rbp + Local.sought]
    ret

has_map:
    endbr64
    sub rsp, Loaded.size
    mov r8, rsp
    call describe_module
    mov rsi, [r8 + Loaded.config]
    add rsp, Loaded.size
    test rsi, rsi
    jz no
    address_of rax, Config.state, rsi
    mov rax, [rax + State.map]
    mov [r13 + Local.sought], rax
    test rax, rax
    jnz yes
    ret

# ->  whether there was memory for one; r15 = the map
make_map:
    mov esi, Hinted.SIZE + ProcessMap.SIZE
    call allocate
    jz return
    push r12, r13
    lea r12, [rax + Hinted.SIZE]
    call vector_save
    mov [r12 + Header.vectorSave], rax
    call find_libc
    mov r13d, Services.size - 8
.next_service:
    mov esi, r13d
    call find_service
    mov [r12 + r13 + Header.services], rax
    sub r13d, 8
    jae .next_service
    mov r15, r12
    lea rax, [r15 + ProcessMap.FIRST_RECORD]
    mov [r15 + Header.permanentEnd], rax
    dec qword ptr [r15 + Header.highest]
    call list_modules
    jz .seal
    mov rdi, [rbp + Local.list]                 # the loader lists the program first, except in a further namespace
    call describe_transient
    mov esi, DT.DEBUG
    call dynamic_value
    jnz .from_program
    cmp qword ptr [r8 + Loaded.dynamic], 0
    jne .forget_list
.from_program:
    mov r12, [rbp + Local.list]
    call mark_needed
    mov r13, [rbp + Local.listEnd]
.previous:                                      # what was loaded before a permanent module is permanent too
    sub r13, Listed.size
    cmp dword ptr [r13 + Listed.need], Need.NONE
    je .previous
    dec qword ptr [r15 + Header.lowest]
    inc qword ptr [r15 + Header.highest]
.next_module:
    mov rdi, r12
    call reserve_record
    add r12, Listed.size
    cmp r12, r13
    jbe .next_module
    call complete_records
    cmp qword ptr [r15 + Header.services + Services.isSingleThreaded], 0
    je .forget_list
    mov rdi, [r13 + ModuleInfo.segments]
    call find_object
    jz .forget_list
    mov [r15 + Header.lastPermanentLink], r9
.forget_list:
    call forget_list
.seal:
    pop r13, r12
    mov rdi, r15
    mov esi, ProcessMap.SIZE
    call seal
    jmp yes

# r12 = this module's State. Sets r15 to 0 if it cannot join.
join_as_plugin:
    cmp qword ptr [r15 + Header.services + Services.atExit], 0
    je release_map
    mov rdi, rbx
    call ask_loader
    lea r8, [rbp + Local.transient]
    call record_module
    cmp qword ptr [r12 + State.held], 0
    je release_map
    mov rax, [r15 + Header.services + Services.atExit]
    lea rdi, [rip + note_exit_handler]          # see finish_module
    lea rsi, [r15 + Hints.hasExitHandlerRun]
    mov rdx, rbx
    call call_aligned
    test eax, eax
    jnz retire_records
    mov [r12 + State.map], r15
    mov r8, [r12 + State.held]
    xor r10d, r10d
    call next_new_name
    jz forget_pages
    call list_modules
    jz forget_pages
    push r12, r13
    mov r13, [r12 + State.held]
    mov r13, [r13 + Loaded.bias]
    mov r12, [rbp + Local.listEnd]
.previous:
    sub r12, Listed.size
    cmp r12, [rbp + Local.list]
    jb .done
    cmp r13, [r12 + ModuleInfo.bias]
    jne .previous
    call mark_needed
    mov r12, [rbp + Local.listEnd]
.previous_needed:
    sub r12, Listed.size
    cmp r12, [rbp + Local.list]
    jb .done
    cmp dword ptr [r12 + Listed.need], Need.NONE
    je .previous_needed
    mov rdi, [r12 + ModuleInfo.segments]
    call locate
    jz .previous_needed
    lea rax, [rbp + Local.transient]
    cmp r8, rax
    jne .previous_needed                        # it has a record
    cmp qword ptr [r8 + Loaded.config], 0
    jne .previous_needed                        # it will join by itself
    call record_module
    jmp .previous_needed
.done:
    pop r13, r12
    jmp forget_list

# At `exit` nothing is unloaded, other threads go on calling, and a sandbox may forbid any system call. So the records
# are retired only for `dlclose`. It is that if `exit` has not yet run, and so dropped, the handler that this module gave it.
finish_module:
    endbr64
    address_of r12, Config.state
    cmp qword ptr [r12 + State.held], 0
    je return
    mov byte ptr [r15 + Hints.hasExitHandlerRun], 0
    mov rax, [r15 + Header.services + Services.finalize]
    mov rdi, rbx
    call call_aligned
    cmp byte ptr [r15 + Hints.hasExitHandlerRun], 0
    jne retire_records
    cmp byte ptr [r15 + Hints.isExiting], 0
    jne return
    mov byte ptr [r15 + Hints.isExiting], 1
    lea rdi, [r15 + Hints.vptrs]
    mov ecx, HintArea.names
    jmp clear

# r12 = this module's State, which turns to zeros. Sets r15 to 0.
retire_records:
    mov r13, [r12 + State.held]
    mov rdi, r12
    mov esi, Address.PAGE
    call replace_with_zeros
.next:
    mov rdi, r13
    call unseal_record
    xor eax, eax                                # a thread that is past these goes on with pointers that still hold
    mov [r13 + Loaded.wordCount], rax
    mov [r13 + Loaded.codeSize], rax
    mov [r13 + Loaded.extent], rax
    mov rax, [r15 + Hints.clock]
    mov [r13 + Loaded.leftAt], eax
    call seal
    mov rax, r13
    sub rax, r15
    shr eax, 12
    lock btr dword ptr [r15 + Hints.claimedPages], eax
    mov rdi, [r13 + Loaded.index]
    mov esi, [r13 + Loaded.indexSize]
    test rdi, rdi
    jz .retired
    call replace_with_zeros
.retired:
    mov r13, [r13 + Loaded.previous]
    test r13, r13
    jnz .next
    lea rdi, [r15 + Hints.names]
    mov ecx, HintArea.claimedPages - HintArea.names
    call clear

# Frees the map unless another module uses it. Sets r15 to 0.
release_map:
    call find_map
    jnz .released
    mov r8, r15
.next:
    call free_index
    call next_record
    jnz .next
    lea rdi, [r15 - Hinted.SIZE]
    mov esi, Hinted.SIZE + ProcessMap.SIZE
    mov eax, Syscall.MUNMAP
    syscall
.released:
    xor r15d, r15d
    ret
