# Composing lines. r14 = where the next character goes; Local.lineEnd = where the room ends.

.macro begin_line
    push r14
    sub rsp, Limit.LINE
    mov r14, rsp
    lea rax, [rsp + Limit.LINE - 1]             # there is always room for the newline
    mov [rbp + Local.lineEnd], rax
.endm

# Leaves the line in rsi and its length in rdx.
.macro finish_line
    mov byte ptr [r14], 10
    mov rsi, rsp
    lea rdx, [r14 + 1]
    sub rdx, rsi
.endm

.macro drop_line
    add rsp, Limit.LINE
    pop r14
.endm

trace_check:
    lea rdi, [rip + text_verified]
    lea rsi, [rip + write_to_log]

# Writes "<opening><vptr> at <module>+<offset> in <function>: expected <class>".
# rdi = the opening, rsi = the routine that writes, r12 = the vptr, r13 = the Check
report_check:
    push rsi
    begin_line
    call append_text
    mov rdi, r12
    call append_vtable
    lea rdi, [rip + text_at]
    call append_text
    call append_module_path
    call find_site
    test rax, rax
    jz .expectation
    push rdx
    mov al, 0x2b                                # a plus sign
    call append_character
    mov rdi, rdx
    add rdi, [rbx + Config.linkAddress]
    call append_hex
    pop rdi
    add rdi, rbx
    call function_name
    jz .expectation
    mov r8, rax
    lea rdi, [rip + text_in]
    call append_text
    mov rdi, r8
    call append_name
.expectation:
    lea rdi, [rip + text_expected]
    call append_text
    movsxd rdi, dword ptr [r13 + Check.expected]
    add rdi, rbx
    call append_text
    finish_line
    call qword ptr [rsp + Limit.LINE + 8]
    drop_line
    pop rsi
    ret

trace_sets:
    movsxd rsi, dword ptr [rbx + Config.traceText]
    test rsi, rsi
    jz return
    add rsi, rbx
    mov rdx, -1
.measure:
    inc rdx
    cmp byte ptr [rsi + rdx], 0
    jne .measure
    jmp write_to_log

# Appends a vptr and, if it is a real vtable with RTTI, its mangled class. rdi = the vptr
append_vtable:
    push rdi
    call append_hex
    mov rdi, [rsp]
    mov esi, 0xffff
    call count_slots
    pop rdi
    jz return
    mov r8, [rdi - 8]
    test r8, r8
    jz return
    lea rdi, [rip + text_vtable_of]
    call append_text
    mov rdi, [r8 + Typeinfo.name]
    call append_name
    mov al, 0x29                                # a closing parenthesis
    jmp append_character

append_module_path:
    mov rdi, rbx
    call ask_loader
    mov rdi, [rbp + Local.transient + Loaded.path]
    test rdi, rdi
    jz append_program_path
    cmp byte ptr [rdi], 0                       # the loader gives the program no name
    jne append_text

append_program_path:
    sub rsp, Limit.PATH
    mov rdi, rsp
    call read_program_path
    call append_text
    add rsp, Limit.PATH
    ret

# rdi = a buffer of Limit.PATH bytes  ->  rdi = the program's path, or a stand-in
read_program_path:
    mov rsi, rdi
    lea rdi, [rip + text_own_executable]
    mov edx, Limit.PATH - 1
    mov eax, Syscall.READLINK
    syscall
    lea rdi, [rip + text_program]
    test rax, rax
    jle return
    mov byte ptr [rsi + rax], 0
    mov rdi, rsi
    ret

# rdi = a name, which is cut short before it crowds out the rest of the line. Keeps r8 to r11.
append_name:
    push qword ptr [rbp + Local.lineEnd]
    lea rax, [r14 + Limit.NAME]
    cmp rax, [rsp]
    cmova rax, [rsp]
    mov [rbp + Local.lineEnd], rax
    call append_text
    pop qword ptr [rbp + Local.lineEnd]
    ret

# rdi = a string. Control characters become question marks, the C1 ones in UTF-8 or as lone bytes. Keeps r8 to r11.
append_text:
    xor ecx, ecx                                # shifted left, its top bit says whether a character goes on
.next:
    movzx eax, byte ptr [rdi]
    inc rdi
    test eax, eax
    jz return
    add cl, cl
    cmp al, 0xc0
    jae .first_byte
    test al, al
    jns .ascii
    test cl, cl
    js .append
    xor ecx, ecx
    cmp al, 0xa0
    jae .append
    jmp .replace
.first_byte:
    mov ecx, 0xc0
    cmp al, 0xe0
    jb .of_two
    mov ecx, 0xe0
    cmp al, 0xf0
    jb .append
    mov ecx, 0xf0
    jmp .append
.of_two:
    cmp al, 0xc2
    jb .replace
    ja .append
    cmp byte ptr [rdi], -0x60                   # up to U+009F
    jge .append
    inc rdi
    jmp .replace
.ascii:
    xor ecx, ecx
    cmp al, 0x7f
    je .replace
    cmp al, 0x20
    jae .append
.replace:
    xor ecx, ecx
    mov al, 0x3f
.append:
    call append_character
    jmp .next

# rdi = a number
append_hex:
    push rdi
    lea rdi, [rip + text_hex_prefix]
    call append_text
    pop rax
    mov ecx, 16

# rax = a number, rcx = the radix
append_number:
    xor edx, edx
    div rcx
    push rdx
    test rax, rax
    jz .digit
    call append_number
.digit:
    pop rdx
    lea rax, [rip + text_digits]
    movzx eax, byte ptr [rax + rdx]

# al = a character. Changes only r14.
append_character:
    cmp r14, [rbp + Local.lineEnd]
    jae return
    mov [r14], al
    inc r14
    ret

text_verified:
    .asciz "vtv: verified vptr "
text_vtable_of:
    .asciz " (vtable of "
text_at:
    .asciz " at "
text_in:
    .asciz " in "
text_expected:
    .asciz ": expected "
text_hex_prefix:
    .asciz "0x"
text_digits:
    .ascii "0123456789abcdef"
text_own_executable:
    .asciz "/proc/self/exe"
text_program:
    .asciz "program"
