# Where lines go: stderr, or a private file under VTV_LOGS_DIR.

# Copies VTV_LOGS_DIR into the State r12, unless the program runs with raised privileges.
# rdi = the process's first environment, or 0 in a library
remember_log_directory:
    call find_log_directory
    if rax == 0, return
    xor ecx, ecx
.next_character:
    movzx edx, byte ptr [rax + rcx]
    mov [r12 + rcx + State.logDirectory], dl
    if edx == 0, .trim
    inc ecx
    if ecx < Limit.LOG_DIRECTORY, .next_character
    mov byte ptr [r12 + State.logDirectory], 0
    ret
.trim:                                          # a trailing slash would make the kernel follow a symlink
    dec ecx
    jle return
    if byte ptr [r12 + rcx + State.logDirectory] != 0x2f, return
    mov byte ptr [r12 + rcx + State.logDirectory], 0
    jmp .trim

# rdi = that environment  ->  rax = the variable's value, or 0
find_log_directory:
    keep rdi, r8, r9
    mov r8, rdi
    xor r9d, r9d                                # the value, once found
    if r8 != 0, .next_variable
    mov esi, Services.secureGetenv
    require service
    lea rdi, "VTV_LOGS_DIR"
    jmp call_aligned
.next_variable:
    mov rdi, [r8]
    add r8, 8
    if rdi == 0, .skip_gap
    lea rsi, "VTV_LOGS_DIR="
    call equals
    if ecx < 13, .next_variable
    lea r9, [rdi + 13]
    jmp .next_variable
.skip_gap:                                      # the loader leaves nulls where it has removed variables
    if qword ptr [r8] != 0, .next_auxiliary
    add r8, 8
    jmp .skip_gap
.next_auxiliary:                                # the kernel's auxiliary vector follows
    mov rax, [r8]
    add r8, 16
    if rax == 0, return
    if rax != Linux.AT_SECURE, .next_auxiliary
    if qword ptr [r8 - 8] != 0, no
    mov rax, r9
    ret

# rsi = text, rdx = its length. The file is opened anew each time, as the program may fork or close descriptors.
write_to_log:
    endbr64
    keep rdi
    address_of rax, Config.state
    if byte ptr [rax + State.logDirectory] == 0, write_to_stderr
    if r15 == 0, .open
    if byte ptr [r15 + Hints.isLogRefused] != 0, write_to_stderr
.open:
    push rsi, rdx
    call open_log
    pop rdx, rsi
    jz write_to_stderr
    call write_all
    system Syscall.CLOSE
    ret

write_to_stderr:
    endbr64
    keep rdi
    mov edi, 2

# edi = a descriptor, rsi = text, rdx = its length
write_all:
    system Syscall.WRITE
    if rax == -Linux.EINTR, write_all
    test rax, rax
    jle return
    add rsi, rax
    sub rdx, rax
    jnz write_all
    ret

# Opens <directory>/vtv-<program>-<pid>.log  ->  whether it could; edi = its descriptor
open_log:
    keep r8
    begin_line
    say "vtv-"
    sub rsp, Limit.PATH
    mov r8, rsp
    call read_program_path
    call base_name
    call append_text
    add rsp, Limit.PATH
    say "-"
    system Syscall.GETPID
    mov ecx, 10
    call append_number
    say ".log"
    finish_line 0
    mov r8, rsi
    call open_private_file
    drop_line
    ret

# r8 = a name in the log directory, with room for a `struct stat`  ->  whether it could be opened; edi = its descriptor
open_private_file:
    address_of rdi, Config.state
    add rdi, State.logDirectory
    mov esi, Linux.PRIVATE_DIRECTORY
    system Syscall.MKDIR
    mov esi, Linux.OPEN_DIRECTORY
    system Syscall.OPEN
    mov edi, eax
    jns .in_directory
    if r15 == 0, no
    if eax == -Linux.EMFILE, no                 # a trial file does not ask a sandbox twice: that may answer in a
    test byte ptr [rbx + Config.options], Option.RECORD  # signal handler, for which some threads have no room
    setnz byte ptr [r15 + Hints.isLogRefused]
    jmp no
.in_directory:
    mov rsi, r8
    mov edx, Linux.OPEN_LOG
    mov ecx, Linux.PRIVATE_FILE
    system Syscall.OPENAT
    push rax
    system Syscall.CLOSE
    pop rdi
    test edi, edi
    js no
    system Syscall.FSTAT                        # someone else may have made the file, or a hard link, beforehand
    jnz .refuse
    system Syscall.GETEUID
    if eax != [r8 + FileStatus.owner], .refuse
    if qword ptr [r8 + FileStatus.links] != 1, .refuse
    mov eax, [r8 + FileStatus.mode]
    and eax, FileStatus.TYPE_AND_OTHERS
    if eax == FileStatus.REGULAR, yes
.refuse:
    system Syscall.CLOSE
    jmp no
