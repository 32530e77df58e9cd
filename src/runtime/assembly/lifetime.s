# A hardened module's start and end; r12 = its State. A plugin adds records of itself and of the libraries that it keeps
# loaded, and retires them as it goes.

# rdx = the process's first environment, or 0 in a library  ->  nothing of use in rdi and r15
start_module:
    endbr64
    bts dword ptr [r12 + State.isInitialised], 0
    jc return
    unless byte ptr [rbx + Config.options] & Option.LOG + Option.DEBUG, .join
    mov rdi, rdx
    call remember_log_directory
    call trace_sets
    call record_loading
.join:
    if r15 != 0, .complete                      # the map's maker tells every permanent module where it is
    call find_map
    mov r15, rax
    jnz .as_plugin
    call make_map
    jz .complete
    if qword ptr [r12 + State.map] != 0, .complete
.as_plugin:
    call join_as_plugin
.complete:
    call fill_shadow
    call note_ancestries
    address_of rdi, Config.sealedStart
    mov esi, [rbx + Config.sealedSize]
    jmp seal

# ->  r15 = 0 if it cannot join, as in a static program, which does not list its plugins to them
join_as_plugin:
    keep rdi, r8, r9
    call first_link
    if r8 == 0, release_map
    inc qword ptr [r12 + State.isPlugin]
    mov rdi, r12
    call use_map
    call watch_for_exit
    require list_modules
    mov r8, [rbp + Local.listEnd]
.find_self:
    sub r8, Listed.size
    if r8 < [rbp + Local.list], forget_list
    if rbx != [r8 + Loaded.config], .find_self
    call mark_needed
    call record_module
    mov r9, [rbp + Local.listEnd]
.previous:
    sub r9, Listed.size
    if r9 < [rbp + Local.list], .done
    if dword ptr [r9 + Listed.isNeeded] == 0, .previous
    if qword ptr [r9 + Loaded.config] != 0, .previous  # it joins by itself
    mov rdi, [r9 + Loaded.start]
    call find_record
    jnz .previous
    mov r8, r9
    call record_module
    jmp .previous
.done:
    lea rsi, [r15 + Hints.pages]                # some say that a page has no record
    mov ecx, HintArea.clock - HintArea.pages
    call clear
    jmp forget_list

# Lets the finaliser tell dlclose from exit, by a handler that the program's C library runs at exit. That works only
# for a handler that is newer than the one which runs the finalisers, and so not before the program has started.
watch_for_exit:
    keep rdi, r8
    reject is_before_program
    call first_link
    require find_libc
    lea rsi, "__cxa_atexit"
    require find_symbol
    lea rdi, [rip + note_exit_handler]
    lea rsi, [r15 + Hints.hasExitHandlerRun]
    mov rdx, rbx
    call call_aligned
    if eax != 0, return
    lea rsi, "__cxa_finalize"
    call find_symbol
    mov [r12 + State.finalize], rax
    ret

# ->  whether glibc's loader has yet to jump to the program. Until then it has made the first call on the first stack.
is_before_program:
    keep rdi, r8
    mov rax, [r15 + Header.services + Services.stackEnd]
    if rax == 0, no
    mov rdi, [rax]
    and rdi, -16
    mov rdi, [rdi - 8]
    call locate
    unless eax & Region.CODE, no
    jmp is_c_library

# At exit nothing is unloaded, other threads go on calling, and a sandbox may forbid any system call. So:
#   exit            only stops the plugins' records being consulted
#   dlclose         retires the records, and gives back the map if this was its last user
#   cannot tell     retires the records, which is safe either way, and leaves the map
# ->  nothing of use in rdi and r15
finish_module:
    endbr64
    if qword ptr [r12 + State.isPlugin] == 0, return
    mov rax, [r12 + State.finalize]
    if rax == 0, retire_records
    mov byte ptr [r15 + Hints.hasExitHandlerRun], 0
    mov rdi, rbx
    call call_aligned                           # this runs our handler, unless exit has done so already
    if byte ptr [r15 + Hints.hasExitHandlerRun] == 0, distrust_plugins
    call retire_records
    mov rdi, r12
    mov esi, Address.PAGE
    call discard
    jmp release_map

retire_records:
    keep rdi, r8
    call open_map
    jz distrust_plugins
    lea r8, [r12 + State.held - Loaded.previous]
.next:
    mov r8, [r8 + Loaded.previous]
    if r8 == 0, close_map
    xor eax, eax                                # a thread that is past these goes on with pointers that still hold
    mov [r8 + Loaded.wordCount], rax
    mov [r8 + Loaded.codeSize], rax
    mov [r8 + Loaded.extent], rax
    mov rax, [r15 + Hints.clock]
    mov [r8 + Loaded.leftAt], eax
    call fill_lookup
    mov rdi, [r8 + Loaded.index]
    mov esi, [r8 + Loaded.indexSize]
    if rdi == 0, .next
    call discard
    jmp .next

# From now on a plugin may go without leaving.
distrust_plugins:
    bts dword ptr [r15 + Hints.arePluginsStale], 0
    jc return
    lea rsi, [r15 + Hints.vptrs]
    mov ecx, HintArea.clock
    jmp clear
