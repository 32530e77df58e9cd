# A witness of a callback is a place in its module's read-only memory that takes its address, or that of a constant table
# which lists it: an instruction, a relocation or an export. Each has a shape that nothing else there has. So a witness
# is sought once, and its place is kept as a hint that each check verifies.

# rdi = a function, r8 = its module  ->  whether its hint leads to a witness
has_hinted_witness:
    keep r9
    if r15 == 0, no
    movzx eax, di
    mov r9d, [r15 + rax + Hints.functions + FunctionHint.witness]
    add r9, [r8 + Loaded.start]

# The same for the place r9.
is_witness:
    keep rdi, r10
    mov r10, rdi                                # r10 = the function; rdi will be the address that is taken
    mov rdi, r9
    call region_in
    unless eax & Region.CONSTANT, no
    dec rdx
    or rdx, Address.PAGE - 1
    sub rdx, r9
    if rdx < 32, no                             # the most that is read below
    if qword ptr [r8 + Loaded.bias] != 0, .by_shape
    mov edi, [r9]                               # at a fixed address it is any number
    accept is_table_with
.by_shape:
    mov eax, [r9]
    and eax, 0xc7fffb
    if eax == 0x058d48, .instruction            # lea register, [rip + distance]
    if qword ptr [r9 + Relocation.type] == R_X86_64.RELATIVE, .relocation
    movzx eax, byte ptr [r9 + Symbol.info]      # a global or weak object or function
    sub eax, 0x11
    if eax & -0x12, no
    mov rdi, [r9 + Symbol.address]
    add rdi, [r8 + Loaded.bias]
    if rdi != r10, is_table_with
    mov esi, DT.STRSZ
    call dynamic_value
    if [r9 + Symbol.name] >= eax, no
    mov rdx, r9
    call name_of_symbol
    mov eax, [rsi]                              # it must have a name that no method can have
    and eax, 0xffffff
    if eax == 0x4e5a5f, no                      # "_ZN": a nested name
    if eax == 0x545a5f, no                      # "_ZT": a thunk
    if eax == 0x5a5a5f, no                      # "_ZZ": a local name
    ret
.relocation:
    mov rdi, [r9 + Relocation.addend]
    add rdi, [r8 + Loaded.bias]
    if rdi != r10, is_table_with
    mov rdi, [r9 + Relocation.address]          # a constant word may be a vtable's
    add rdi, [r8 + Loaded.bias]
    require region_in
    unless eax & Region.CONSTANT, yes
    jmp no
.instruction:                                   # speculative devirtualisation takes a method's address too, but compares
    movsxd rdi, dword ptr [r9 + 3]              # it at once, or else keeps it across calls
    lea rdi, [r9 + rdi + 7]
    if rdi != r10, is_table_with
    movzx eax, byte ptr [r9 + 2]
    shr eax, 3
    mov ecx, 0x28                               # rbx and rbp
    mov edx, 0xf0                               # r12 to r15
    test byte ptr [r9], 4
    cmovnz ecx, edx
    bt ecx, eax
    jc no
    mov rdx, 0x0101010101010101
.irp at, 7, 15                                  # seek a `cmp` of 64 bits, which starts with 48..4f 39, at eight places at once
    mov rax, [r9 + \at]
    and rax, [rip + texts_compare]
    xor rax, [rip + texts_compare + 8]
    mov rcx, [r9 + \at + 1]
    xor rcx, [rip + texts_compare + 16]
    or rcx, rax                                 # a zero byte is a match
    mov rax, rcx
    sub rax, rdx
    xor rcx, -1
    and rax, rcx
    if [rip + texts_compare + 24] & rax, no
.endr
    jmp yes

texts_compare:
    .quad 0xf8f8f8f8f8f8f8f8, 0x4848484848484848, 0x3939393939393939, 0x8080808080808080

# rdi = an address, r8 = a module, r10 = a function  ->  whether a constant table starts there that lists the function.
# No vtable's header may come between, nor the dynamic table, which the GOT follows.
is_table_with:
    keep rdi, r9, r11
    if dil & 7, no
    sub rdi, 16
    call region_in
    unless eax & Region.CONSTANT, no
    add rdi, 16
    mov r9, rdi
    lea rcx, [rdi + 8 * Limit.TABLE_WORDS]
    cmp rcx, rdx
    cmova rcx, rdx
    if rdi > [r8 + Loaded.dynamic], .has_end
    cmp rcx, [r8 + Loaded.dynamic]
    cmova rcx, [r8 + Loaded.dynamic]
.has_end:
    sub rcx, rdi
    sar rcx, 3
    jle no
    mov rax, r10
    repne scasq rax, qword ptr [rdi]
    jne no
    mov r11, rdi
.previous:
    sub r11, 8
    if r11 < r9, yes
    movsxd rax, dword ptr [r11 - 16]
    if rax != [r11 - 16], .previous
    mov rdi, [r11 - 8]
    reject likely_typeinfo_kind
    jmp .previous

# rdi = a function, r8 = a copy of its module  ->  whether it has a witness, which becomes its hint
find_witness:
    keep r9, r10
    call relocations
    call search_records
    jnz .found
    mov esi, DT.STRTAB                          # the names follow the symbols
    call dynamic_address
    mov r10, rax
    mov esi, DT.SYMTAB
    call dynamic_address
    mov r9, rax
    call search_records
    jnz .found
    before_segments
.next_segment:
    next_load no, .next_segment
    unless byte ptr [rsi + Segment.flags] & PF.X, .next_segment
    push rsi
    lea r9, [rcx - 1]
    mov r10, rdx
    call search_code
    pop rsi
    jz .next_segment
.found:
    if r15 == 0, yes
    sub r9, [r8 + Loaded.start]
    movzx eax, di
    mov [r15 + rax + Hints.functions + FunctionHint.witness], r9d
    jmp yes

# rdi = a function, r8 = its module; after r9 and before r10 = relocations or symbols  ->  r9 = the first witness
search_records:
    add r9, Relocation.size
    if r9 >= r10, no
    accept is_witness
    jmp search_records

# The same in code.
search_code:
    inc r9
    lea rcx, [r10 - 1]
    sub rcx, r9
    jle no
    if qword ptr [r8 + Loaded.bias] == 0, .try
    push rdi
    lea rdi, [r9 + 1]
    mov al, 0x8d                                # lea
    repne scasb al, byte ptr [rdi]
    lea r9, [rdi - 2]
    pop rdi
    jne no
.try:
    accept is_witness
    jmp search_code
