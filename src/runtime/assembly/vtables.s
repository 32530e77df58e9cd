# Recognising a vtable by looking at it, for those that the rewriter never saw.

# rdi = an address, esi = the most slots worth counting  ->  eax = its slots if it is an address point
count_slots:
    keep rdi, r8, r9, r10
    mov r9, rdi
    mov r10d, esi
    sub rdi, 16
    require is_readable
    sub rdx, r9
    sar rdx, 3
    jle no
    cmp rdx, r10
    cmovb r10, rdx                              # r10 = the slots that may be read
    movsxd rcx, dword ptr [rdi]
    if rcx != [rdi], no                         # an offset to top is small
    mov rdi, [r9 - 8]
    if rdi == 0, .without_rtti
    require is_constant_typeinfo
.is_genuine:
    lea rdi, [r9 - 8]
    require is_pristine
    mov rdi, r9
    mov esi, r10d
    jmp count_code_pointers
.without_rtti:
    test rcx, rcx
    jle .by_shape
    if cl & 7, no                               # a virtual base may lie before the base under construction
    if rcx >= Address.LOWEST, no
.by_shape:
    mov rdi, r9
    require may_lack_rtti
    jmp .is_genuine

# rdi = what seems an address point without RTTI, r8 = its module  ->  whether the two words before it may be a header
may_lack_rtti:
    keep rdi, r8, r9
    mov r9, [r8 + Loaded.config]
    mov ecx, Config.copies
    if r9 != 0, is_in_span                      # a hardened module lists its own
    reject is_c_library                         # libc's stream tables start with two null words
    if qword ptr [rdi - 16] != 0, yes
    sub rdi, 24
    call is_readable
    jz yes
    mov rax, [rdi]                              # with immediate binding a GOT starts: the dynamic table, null, null
    add rax, [r8 + Loaded.bias]
    if rax == [r8 + Loaded.dynamic], no
    lea r9, [rdi - 16]                          # or they are an abstract class's destructors, after the real header
    if r9 < rcx, yes
    if qword ptr [r9 + 8] != 0, yes
    mov rdi, [rdi]
    call likely_typeinfo_kind
    jz yes
    mov rdi, [r9]
    call locate                                 # a vtable that really ends with its header starts with an offset
    jz yes
    if byte ptr [rdi] == 0x50, yes              # the typeinfo of a pointer ends like a header, after a name that
    if byte ptr [rdi] == 0x2a, yes              # starts with P or *P
    jmp no

# ->  whether the vptr may be the address point of a vtable that has no slots, or only null ones
has_bare_header:
    keep rdi, r8
    lea rdi, [r12 - 16]
    require holds_offset
    lea rdi, [r12 - 8]
    require is_pristine
    mov rdi, [r12 - 8]
    if rdi != 0, is_constant_typeinfo
    lea rdi, [r12 - 24]                         # without RTTI it is there only for a virtual base

# rdi = any address  ->  whether a module has a small number there; r8 = that module
holds_offset:
    require is_readable
    movsxd rax, dword ptr [rdi]
    if rax == [rdi], yes
    jmp no

# rdi = the words after a vtable's header, esi = how many may be read  ->  eax = how many are slots
count_code_pointers:
    keep rdi, r8, r9, r10, r11, r14
    mov r9, rdi
    mov r10d, esi
    xor r11d, r11d                              # the words read so far
    xor r14d, r14d                              # the slots among them: trailing null words are not slots
.next:
    if r11 >= r10, .counted
    mov rdi, [r9 + r11 * 8]
    inc r11
    if rdi == 0, .next                          # GCC leaves out the destructors of an abstract class
    if qword ptr [rbp + Local.codeSize] == 0, .find_code
    mov rax, rdi
    sub rax, [rbp + Local.codeStart]            # most slots lead into the same code as the one before
    if rax < [rbp + Local.codeSize], .is_code
.find_code:
    call locate
    unless eax & Region.CODE, .counted
    sub rdx, rcx
    push rcx, rdx
    call is_c_library                           # no method lives in libc: this is a GOT
    pop rdx, rcx
    jnz .counted
    mov [rbp + Local.codeStart], rcx
    mov [rbp + Local.codeSize], rdx
.is_code:
    if qword ptr [r9 + r11 * 8 - 16] != 0, .is_slot
    call likely_typeinfo_kind                   # constants may share the code's segment: is this the next vtable?
    jnz .counted
.is_slot:
    mov r14, r11
    jmp .next
.counted:
    mov eax, r14d
    test eax, eax
    ret

# rdi = a word's address  ->  whether it is constant, lies in a vtable or typeinfo that the loader has copied, or still
# holds what a relocation put there
is_pristine:
    keep rdi, r8, r9, r10, r11
    require locate
    if eax & Region.CONSTANT, yes
    call relocations
    mov r11, rdi
    sub r11, [r8 + Loaded.bias]
.next:
    add r9, Relocation.size
    if r9 >= r10, is_packed_large_data
    mov edx, [r9 + Relocation.symbol]
    if dword ptr [r9 + Relocation.type] == R_X86_64.COPY, .copied
    if r11 != [r9 + Relocation.address], .next
    call read_word
    sub rdi, [r9 + Relocation.addend]
    mov rax, [r8 + Loaded.bias]
    if dword ptr [r9 + Relocation.type] == R_X86_64.RELATIVE, .compare
    if dword ptr [r9 + Relocation.type] != R_X86_64.ABS64, no
    mov edx, [r9 + Relocation.symbol]           # it must lead to something of that name, wherever that is defined
    call symbol_at
    mov r10, rsi
    require locate
    mov rsi, r10
    require find_symbol
.compare:
    if rax == rdi, yes
    jmp no
.copied:
    call symbol_at
    mov rax, r11
    sub rax, [r9 + Relocation.address]
    if rax >= [rdx + Symbol.length], .next
    mov eax, [rsi]
    and eax, 0xffffff
    if eax == 0x545a5f, yes                     # "_ZT"
    jmp no

# A packed relocation leaves no record of what it wrote. So where GCC's medium code model has put vtables into `.ldata`,
# they are taken as they are. That section has a segment of its own, behind the one with `.bss`.
# rdi = a writable word, r8 = its module  ->  whether it lies there, and the module has packed relocations
is_packed_large_data:
    mov esi, DT.RELR
    require dynamic_value
    call region_in
    if [r8 + Loaded.dynamic] >= rcx, no         # patchelf adds a segment for that
.previous:
    sub rsi, Segment.size
    if rsi < [r8 + Loaded.segments], no
    if dword ptr [rsi + Segment.type] != PT.LOAD, .previous
    mov rax, [rsi + Segment.fileSize]
    if rax >= [rsi + Segment.memorySize], .previous
    segment_bounds
    if rdx > [r8 + Loaded.relroEnd], yes        # lld and mold pad the RELRO segment in the same way
    jmp no

# Calls Local.pointVisitor with each address point (in rdi) and its slots (in eax), until it says yes.
# rdi to rsi = the words to look among, r8 = their module. Also a visitor for visit_constants.
visit_points:
    endbr64
    keep rdi, r9, r10, r11
    lea r9, [rdi + 8]
    mov r10, rsi
    xor r11d, r11d                              # where the slots that were last counted end
.next:
    add r9, 8
    if r9 >= r10, no
    cmp qword ptr [r9 - 16], 0                  # a quick sieve: an offset to top is no pointer,
    jg .next
    mov rax, [r9 - 8]                           # then comes an aligned pointer, or null and a pointer
    if al & 7, .next
    mov rdi, [r9]
    test rax, rax
    cmovz rax, rdi
    cmp rax, Address.LOWEST
    jl .next
    mov rax, [r9 - 8]                           # a typeinfo that needs relocating does not lie before RELRO
    if rax >= [r8 + Loaded.relroStart], .may_have_header
    mov rcx, [r8 + Loaded.bias]
    dec rcx
    if rax > rcx, .next
.may_have_header:
    if rdi == 0, .inspect                       # and then code, or a null slot
    cmp rdi, Address.LOWEST
    jl .next
    call region_in
    jz .inspect
    unless eax & Region.CODE, .next
.inspect:
    mov rdi, r9
    mov esi, 1                                  # vtables without RTTI run together: count each run once
    if r9 < r11, .count
    mov esi, 0x7fffffff
.count:
    call count_slots
    jz .next
    lea rax, [r9 + rax * 8]
    cmp rax, r11
    cmova r11, rax
    mov rax, r11
    sub rax, r9
    shr rax, 3
    call qword ptr [rbp + Local.pointVisitor]
    jz .next
    ret

# The same for all of the module r8.
visit_all_points:
    lea rax, [rip + visit_points]

# Calls the visitor rax with each stretch (rdi to rsi) where the module r8 may keep vtables  ->  whether it said yes
visit_constants:
    keep rdi, r9, r10
    mov r10, rax
    mov r9, [r8 + Loaded.segments]
.next:
    mov rsi, r9
    add r9, Segment.size
    if rsi >= [r8 + Loaded.segmentsEnd], no
    segment_bounds
    if dword ptr [rsi + Segment.type] == PT.GNU_RELRO, .visit
    if dword ptr [rsi + Segment.type] != PT.LOAD, .next
    unless byte ptr [rsi + Segment.flags] & PF.R, .next
    mov rax, [r8 + Loaded.relroEnd]             # without RELRO they lie among the variables,
    test byte ptr [rsi + Segment.flags], PF.W
    cmovz rax, [r8 + Loaded.bias]               # and at a fixed address among the other constants
    if rax != 0, .next
    mov rdx, [rsi + Segment.fileSize]
    add rdx, rcx
.visit:
    lea rdi, [rcx + 7]
    and rdi, -8
    mov rsi, rdx
    and rsi, -8
    accept r10
    jmp .next
