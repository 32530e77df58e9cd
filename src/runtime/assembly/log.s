# Where lines go: stderr, or a private file under VTV_LOGS_DIR.

# Copies VTV_LOGS_DIR into the State, unless the program runs with raised privileges.
# rdi = the process's first environment, or 0 in a library; r12 = the State
remember_log_directory:
    test rdi, rdi
    jz .ask_libc
    mov r8, rdi
    xor r9d, r9d                                # the value, once found
.next_variable:
    mov rdi, [r8]
    add r8, 8
    test rdi, rdi
    jz .skip_gap
    lea rsi, [rip + text_logs_variable]
    call equals
    cmp byte ptr [rsi + rcx], 0
    jne .next_variable
    cmp byte ptr [rdi + rcx], 0x3d              # an equals sign
    jne .next_variable
    lea r9, [rdi + rcx + 1]
    jmp .next_variable
.skip_gap:                                      # the loader leaves nulls where it has removed variables
    cmp qword ptr [r8], 0
    jne .next_auxiliary
    add r8, 8
    jmp .skip_gap
.next_auxiliary:                                # the kernel's auxiliary vector follows
    mov rax, [r8]
    add r8, 16
    test rax, rax
    jz return
    cmp rax, Linux.AT_SECURE
    jne .next_auxiliary
    cmp qword ptr [r8 - 8], 0
    jne return
    mov rax, r9
    jmp .copy
.ask_libc:
    mov esi, Services.secureGetenv
    call service
    jz return
    lea rdi, [rip + text_logs_variable]
    call call_aligned
.copy:
    test rax, rax
    jz return
    xor ecx, ecx
.next_character:
    movzx edx, byte ptr [rax + rcx]
    mov [r12 + rcx + State.logDirectory], dl
    test edx, edx
    jz .trim
    inc ecx
    cmp ecx, Limit.LOG_DIRECTORY
    jb .next_character
    mov byte ptr [r12 + State.logDirectory], 0
    ret
.trim:                                          # a trailing slash would make the kernel follow a symlink
    dec ecx
    jle return
    cmp byte ptr [r12 + rcx + State.logDirectory], 0x2f
    jne return
    mov byte ptr [r12 + rcx + State.logDirectory], 0
    jmp .trim

# rsi = text, rdx = its length. The file is opened anew each time, as the program may fork or close descriptors.
write_to_log:
    endbr64
    address_of rax, Config.state
    cmp byte ptr [rax + State.logDirectory], 0
    je write_to_stderr
    push rsi, rdx
    call open_log
    pop rdx, rsi
    test eax, eax
    js write_to_stderr
    mov edi, eax
    call write_all
    mov eax, Syscall.CLOSE
    syscall
    ret

write_to_stderr:
    endbr64
    mov edi, 2

# edi = a descriptor, rsi = text, rdx = its length. Keeps rdi.
write_all:
    mov eax, Syscall.WRITE
    syscall
    cmp rax, -Linux.EINTR
    je write_all
    test rax, rax
    jle return
    add rsi, rax
    sub rdx, rax
    jnz write_all
    ret

# Opens <directory>/vtv-<program>-<pid>.log  ->  eax = its descriptor, or a negative number
open_log:
    push r12, qword ptr [rbp + Local.lineEnd]
    begin_line
    lea rdi, [rip + text_log_prefix]
    call append_text
    sub rsp, Limit.PATH
    mov rdi, rsp
    call read_program_path
    call base_name
    call append_text
    add rsp, Limit.PATH
    mov al, 0x2d                                # a hyphen
    call append_character
    mov eax, Syscall.GETPID
    syscall
    mov ecx, 10
    call append_number
    lea rdi, [rip + text_log_suffix]
    call append_text
    mov byte ptr [r14], 0
    address_of rdi, Config.state
    add rdi, State.logDirectory
    mov esi, Linux.PRIVATE_DIRECTORY
    mov eax, Syscall.MKDIR
    syscall
    mov esi, Linux.OPEN_DIRECTORY
    mov eax, Syscall.OPEN
    syscall
    mov r12d, eax
    test eax, eax
    js .return
    mov edi, eax
    mov rsi, rsp
    mov edx, Linux.OPEN_LOG
    mov r10d, Linux.PRIVATE_FILE
    mov eax, Syscall.OPENAT
    syscall
    mov r12d, eax
    mov eax, Syscall.CLOSE
    syscall
    test r12d, r12d
    js .return
    mov edi, r12d                               # someone else may have made the file, or a hard link, beforehand
    mov rsi, rsp
    mov eax, Syscall.FSTAT
    syscall
    test eax, eax
    jnz .refuse
    mov eax, Syscall.GETEUID
    syscall
    cmp eax, [rsp + FileStatus.owner]
    jne .refuse
    cmp qword ptr [rsp + FileStatus.links], 1
    jne .refuse
    mov eax, [rsp + FileStatus.mode]
    and eax, FileStatus.TYPE_AND_OTHERS
    cmp eax, FileStatus.REGULAR
    je .return
.refuse:
    mov eax, Syscall.CLOSE
    syscall
    mov r12d, -1
.return:
    mov eax, r12d
    drop_line
    pop qword ptr [rbp + Local.lineEnd], r12
    ret

text_logs_variable:
    .asciz "VTV_LOGS_DIR"
text_log_prefix:
    .asciz "vtv-"
text_log_suffix:
    .asciz ".log"
