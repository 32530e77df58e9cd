# What a trial file does in place of a check. src/profile/records.ts reads the lines back.

# Stirs a register into the hash in rax. Changes rdi.
.macro mix register
    xor rax, \register
    mov rdi, 0x2545f4914f6cdd1d
    imul rax, rdi
    ror rax, 7
.endm

# The Check admits every unusual vtable. Writes each distinct line once  ->  nothing of use in rdi and r9
record_check:
    address_of rax, Config.state
    if qword ptr [rax + State.isInitialised] == 0, return  # it does not know where lines go
    if word ptr [r13 + Check.use] == Use.RELATIVE, return  # no record would change its check
    require may_be_pointer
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
    require is_new
    reject is_relative_vtable
    begin_line
    call append_opening
    call find_site
    lea rdi, [rbx + rdx]
    call append_site
    call append_finding
    say " ."
    xor eax, eax
    mov r9, rsp
.next_character:
    movzx ecx, byte ptr [r9]
    mix rcx
    inc r9
    if r9 < r14, .next_character
    call is_new
    jz .done
    finish_line
    call write_to_log
.done:
    drop_line
    ret

# Appends the least that lets the vptr pass, and the classes that go with it  ->  r14
append_finding:
    keep rdi, r8
    mov rdi, r12
    call is_admitted_vtable
    jnz .real
    call classify_table
    jnz .unusual
    call has_slot
    jnz .other
    lea rax, " refused"                         # a real vtable of the wrong class is no mock
    if edx != 0, .unusual
    call classify_mock
.unusual:
    mov rsi, rax
    call append_text
    jmp append_expected
.other:
    say " other"
    call append_expected
    say " as"
    lea rax, [rip + append_class]
    jmp .classes
.real:
    say " vtable "
    call locate
    xor eax, eax
    if rbx != [r8 + Loaded.config], .place
    mov rax, r12
    sub rax, [r8 + Loaded.bias]
.place:
    call append_hex
    lea rax, [rip + append_base]
.classes:
    if qword ptr [r12 - 8] == 0, return
    require visit_classes
    lea rsi, " ?"
    jmp append_text

# ->  rax = the word for the kind of C table that the vptr is
classify_table:
    keep rdi, r8
    call is_closed_table
    jz .not_held
    call entry_place
    call locate
    unless eax & Region.CONSTANT, .writable
    call is_unchanged_table
    lea rax, " constant"
    jnz return
.writable:
    lea rax, " writable"
    test rax, rax
    ret
.not_held:
    if word ptr [r13 + Check.strength] != Strength.TABLE, no
    require is_function_table
    lea rax, " table"
    ret

# ->  rax = the word for the kind of hand-made vtable that it is
classify_mock:
    call is_copied
    lea rax, " copied"
    jnz return
    call is_hooked
    lea rax, " hooked"
    jnz return
    call is_generated
    lea rax, " generated"
    jnz return
    lea rax, " refused"
    ret

# Says that a trial file has been loaded, even if none of its calls ever runs.
record_loading:
    unless byte ptr [rbx + Config.options] & Option.RECORD, return
    begin_line
    call append_opening
    say "+0x0 loaded ."
    finish_line
    call write_to_log
    drop_line
    ret

# ->  r14
append_opening:
    say "vtv: seen "
    jmp append_build

# The same for the check's classes that other modules can name, if it has any.
append_expected:
    if word ptr [r13 + Check.classCount] == 0, return
    say " for"
    lea rax, [rip + append_word]
    jmp visit_wanted

# The same as a visitor for visit_classes. A class with a sole base adds nothing to that base's set.
append_base:
    endbr64
    push rdi
    mov rdi, rsi
    call kind_of_typeinfo
    pop rdi
    if eax == Kind.SINGLE, no

# The same for any class.
append_class:
    endbr64
    mov rsi, rdi

# The same as a visitor for visit_wanted.
append_word:
    endbr64
    push rsi
    say " "
    pop rsi
    call append_text
    jmp no

# rax = a hash  ->  whether it has not been met lately
is_new:
    mov rcx, rax
    shr rcx, 64 - Limit.SEEN_BITS
    address_of rdx, Config.loggedSites
    if rax == [rdx + rcx * 8], return
    mov [rdx + rcx * 8], rax
    ret
