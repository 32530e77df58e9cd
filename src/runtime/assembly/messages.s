# Composing lines.

trace_check:
    begin_line
    say "vtv: verified vptr "
    call append_check
    finish_line
    call write_to_log
    drop_line
    ret

trace_sets:
    movsxd rsi, dword ptr [rbx + Config.traceText]
    if rsi == 0, return
    add rsi, rbx
    mov rdx, -1
.measure:
    inc rdx
    if byte ptr [rsi + rdx] != 0, .measure
    jmp write_to_log

# Appends "<vptr> (vtable of <class>) at <module>+<offset> in <function>: expected <class>"  ->  r14
append_check:
    keep rdi, r9
    mov rax, r12
    call append_hex
    mov rdi, r12
    mov esi, Limit.SLOTS
    call count_slots
    jz .place
    mov r9, [r12 - 8]
    if r9 == 0, .place
    say " (vtable of "
    mov rsi, [r9 + Typeinfo.name]
    call append_name
    say ")"
.place:
    say " at "
    call append_module_path
    call find_site
    jz .expectation
    lea rdi, [rbx + rdx]
    call append_site
    call function_name
    jz .expectation
    mov r9, rax
    say " in "
    mov rsi, r9
    call append_name
.expectation:
    say ": expected "
    address_at rsi, r13 + Check.expected
    jmp append_text

# rdi = an address in this module  ->  r14
append_site:
    say "+"
    mov rax, rdi
    sub rax, rbx
    add rax, [rbx + Config.linkAddress]

# The same for the number rax.
append_hex:
    push rax
    say "0x"
    pop rax

# The same with no prefix.
append_hex_digits:
    mov ecx, 16

# The same in the radix rcx.
append_number:
    xor edx, edx
    div rcx
    push rdx
    if rax == 0, .digit
    call append_number
.digit:
    pop rdx
    lea rax, "0123456789abcdef"
    movzx eax, byte ptr [rax + rdx]

# The same for the character al.
append_character:
    if r14 >= [rbp + Local.lineEnd], return
    mov [r14], al
    inc r14
    ret

# The loader gives the program no name. The kernel knows the file that this code is mapped from, even where the
# process's executable is the loader.  ->  r14
append_module_path:
    keep rdi, r8
    mov rdi, rbx
    call ask_loader
    mov rsi, [r8 + Loaded.path]
    if rsi == 0, .ask_kernel
    if byte ptr [rsi] != 0, append_text
.ask_kernel:
    sub rsp, Limit.PATH
    mov r8, rsp
    begin_line
    say "/proc/self/map_files/"
    lea rax, [rip + verify]
    and rax, -Address.PAGE
    call append_hex_digits
    say "-"
    mov rax, rbx
    and rax, -Address.PAGE
    call append_hex_digits
    finish_line 0
    mov rdi, rsi
    call read_link
    drop_line
    jnz .has_path
    call read_program_path
.has_path:
    call append_text
    add rsp, Limit.PATH
    ret

# r8 = a buffer of Limit.PATH bytes  ->  rsi = the path of the process's executable, or a stand-in
read_program_path:
    keep rdi
    lea rdi, "/proc/self/exe"
    accept read_link
    lea rsi, "program"
    ret

# rdi = a link, r8 = such a buffer  ->  whether it can be read; rsi = its target
read_link:
    mov rsi, r8
    mov edx, Limit.PATH - 1
    system Syscall.READLINK
    jle no
    mov byte ptr [rsi + rax], 0
    ret

# rsi = a name, which is cut short before it crowds out the rest of the line  ->  r14
append_name:
    push qword ptr [rbp + Local.lineEnd]
    lea rax, [r14 + Limit.NAME]
    cmp rax, [rsp]
    cmova rax, [rsp]
    mov [rbp + Local.lineEnd], rax
    call append_text
    pop qword ptr [rbp + Local.lineEnd]
    ret

# The same for the name of this module's build.
append_build:
    address_of rsi, Config.build

# The same for the string rsi. Control characters become question marks, the C1 ones in UTF-8 or as lone bytes.
append_text:
    keep rdi, r8
    mov rdi, rsi
    xor r8d, r8d                                # how many more bytes the present character has
.next:
    movzx eax, byte ptr [rdi]
    inc rdi
    if eax == 0, return
    cmp al, 0xc2
    ja .first_byte
    jb .later_byte
    cmp byte ptr [rdi], -0x60                   # up to U+009F
    jge .first_byte
    inc rdi
    jmp .replace
.first_byte:
    lea r8d, [rax - 0xc0]
    shr r8d, 4
    jnz .append
    inc r8d
    jmp .append
.later_byte:
    if al >= 0xc0, .replace
    dec r8d
    js .alone
    test al, al
    js .append
.alone:
    xor r8d, r8d
    if al < 0x20, .replace
    lea ecx, [rax - 0x7f]
    if ecx > 0x9f - 0x7f, .append
.replace:
    xor r8d, r8d
    mov al, 0x3f
.append:
    call append_character
    jmp .next
