# What a trial file does in place of a check. src/profile/records.ts reads the lines back.

# Stirs a register into the hash in rax. Changes rdi.
.macro mix register
    xor rax, \register
    mov rdi, 0x2545f4914f6cdd1d
    imul rax, rdi
    ror rax, 7
.endm

# r12 = the vptr, r13 = the Check, which admits every unusual vtable. Writes each distinct line once.
record_check:
    address_of rax, Config.state
    cmp qword ptr [rax + State.isInitialised], 0
    je return                                   # it does not know where lines go
    cmp word ptr [r13 + Check.use], Use.RELATIVE
    je return                                   # no record would change its check
    call may_be_pointer
    jz return
    call entry_place
    mov rax, [rdi]
    mix r12
    mix r13
    address_of rsi, Config.elfHeader            # one of the return addresses above names the site
.irp n, 0, 1, 2, 3, 4, 5, 6
    mov rcx, [rbp + 32 + 8 * \n]
    cmp rcx, rsi
    cmovb rcx, rsi
    cmp rcx, rbx
    cmovae rcx, rsi
    mix rcx
.endr
    call is_new
    jz return
    call is_relative_vtable
    jnz return
    call classify
    push rdi
    begin_line
    call append_opening
    call find_site
    mov rdi, rdx
    add rdi, [rbx + Config.linkAddress]
    call append_hex
    mov rdi, [rsp + Limit.LINE + 8]
    push rdi
    call append_text
    pop rdi
    lea rax, [rip + text_real]
    cmp rdi, rax
    je .real
    call append_expected
    lea rax, [rip + text_other]
    cmp rax, [rsp + Limit.LINE + 8]
    jne .end
    lea rdi, [rip + text_as]
    call append_text
    lea rax, [rip + append_class]
    jmp .classes
.real:
    mov rdi, r12
    call locate
    xor edi, edi
    cmp rbx, [r8 + Loaded.config]
    jne .place
    mov rdi, r12
    sub rdi, [r8 + Loaded.bias]
.place:
    call append_hex
    lea rax, [rip + append_base]
.classes:
    cmp qword ptr [r12 - 8], 0
    je .end
    mov [rbp + Local.nextKey], r14
    mov rdi, r12
    call visit_classes
    mov r14, [rbp + Local.nextKey]
    jz .end
    lea rdi, [rip + text_unknown]
    call append_text
.end:
    lea rdi, [rip + text_end]
    call append_text
    finish_line
    xor eax, eax
    mov r8, rsi
.next_character:
    movzx ecx, byte ptr [r8]
    mix rcx
    inc r8
    cmp r8, r14
    jb .next_character
    call is_new
    jz .done
    call write_to_log
.done:
    drop_line
    pop rdi
    ret

# r12 = the vptr, r13 = the Check  ->  rdi = the word for the least that lets it pass. Changes r14.
classify:
    movzx r14d, r12w
    add r14, r15
    call is_admitted_vtable
    lea rdi, [rip + text_real]
    jnz return
    call is_closed_table
    jz .not_held
    call entry_place
    call locate
    test eax, Region.CONSTANT
    lea rdi, [rip + text_writable]
    jz return
    call is_unchanged_table
    lea rdi, [rip + text_constant]
    jnz return
    lea rdi, [rip + text_writable]
    ret
.not_held:
    cmp word ptr [r13 + Check.strength], Strength.TABLE
    jne .unusual
    call is_function_table
    lea rdi, [rip + text_table]
    jnz return
.unusual:
    mov rdi, r12                                # a real vtable of the wrong class is no mock
    mov esi, [rbp + Local.slot]
    inc esi
    call count_slots
    cmp eax, [rbp + Local.slot]
    lea rdi, [rip + text_other]
    ja return
    test eax, eax
    lea rdi, [rip + text_refused]
    jnz return
    call is_copied
    lea rdi, [rip + text_copied]
    jnz return
    call is_hooked
    lea rdi, [rip + text_hooked]
    jnz return
    call is_generated
    lea rdi, [rip + text_generated]
    jnz return
    lea rdi, [rip + text_refused]
    ret

# Says that a trial file has been loaded, even if none of its calls ever runs.
record_loading:
    cmp dword ptr [rbx + Config.build], 0
    je return
    begin_line
    call append_opening
    lea rdi, [rip + text_loaded]
    call append_text
    finish_line
    call write_to_log
    drop_line
    ret

append_opening:
    lea rdi, [rip + text_seen]
    call append_text
    address_of rdi, Config.build
    jmp append_text

# Appends the classes of the Check r13 that other modules can name, if it has any.
append_expected:
    call wanted_classes
    test r8, r8
    jz return
    push r8
    lea rdi, [rip + text_for]
    call append_text
.next:
    sub qword ptr [rsp], Wanted.size
    jb .done
    mov r8, [rsp]
    movsxd rdi, dword ptr [r13 + r8 + Check.size + Wanted.name]
    test rdi, rdi
    jz .next
    add rdi, rbx
    call append_word
    jmp .next
.done:
    pop r8
    ret

# A visitor for visit_classes that appends at Local.nextKey. A class with a sole base adds nothing to that base's set.
append_base:
    endbr64
    push rdi
    mov rdi, [r12 + 8]
    call kind_of_typeinfo
    pop rdi
    cmp eax, Kind.SINGLE
    je no

# The same for any class.
append_class:
    endbr64
    push r14
    mov r14, [rbp + Local.nextKey]
    call append_word
    mov [rbp + Local.nextKey], r14
    pop r14
    jmp no

# rdi = text, to follow a space
append_word:
    push rdi
    mov al, 0x20
    call append_character
    pop rdi
    jmp append_text

# rax = a hash  ->  whether it has not been met lately. Changes only rax, rcx and rdi.
is_new:
    mov rcx, rax
    shr rcx, 64 - Limit.SEEN_BITS
    address_of rdi, Config.loggedSites
    cmp rax, [rdi + rcx * 8]
    je return
    mov [rdi + rcx * 8], rax
    ret

text_seen:
    .asciz "vtv: seen "
text_real:
    .asciz " vtable "
text_loaded:
    .asciz "0x0 loaded ."
text_other:
    .asciz " other"
text_constant:
    .asciz " constant"
text_writable:
    .asciz " writable"
text_for:
    .asciz " for"
text_as:
    .asciz " as"
text_table:
    .asciz " table"
text_copied:
    .asciz " copied"
text_hooked:
    .asciz " hooked"
text_generated:
    .asciz " generated"
text_refused:
    .asciz " refused"
text_unknown:
    .asciz " ?"
text_end:
    .asciz " ."
