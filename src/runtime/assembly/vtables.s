# Recognising a vtable by looking at it, for those that the rewriter never saw.

# rdi = an address, esi = the most slots worth counting  ->  eax = its slots if it is an address point
count_slots:
    push r12, r13
    mov r12, rdi
    mov r13d, esi
    sub rdi, 16
    call is_readable
    jz .return
    sub rdx, r12
    sar rdx, 3
    jle .none
    cmp rdx, r13
    cmovb r13, rdx                              # r13 = the slots that may be read
    mov rcx, [r12 - 16]
    movsxd rdx, ecx
    cmp rcx, rdx                                # an offset to top is small
    jne .none
    mov rdi, [r12 - 8]
    test rdi, rdi
    jz .without_rtti
    call is_constant_typeinfo
    jmp .if_genuine
.without_rtti:
    test rcx, rcx
    jle .by_shape
    test cl, 7                                  # a virtual base may lie before the base under construction
    jnz .none
    cmp rcx, Address.LOWEST
    jae .none
.by_shape:
    mov rdi, r12
    mov rsi, [r8 + Loaded.config]
    mov ecx, Config.copies
    test rsi, rsi
    jz .unhardened
    call is_in_span                             # a hardened module lists its own
    jmp .if_genuine
.unhardened:
    call is_c_library                           # libc's stream tables start with two null words
    jnz .none
    call has_true_header
.if_genuine:
    jz .return
    lea rdi, [r12 - 8]
    call is_pristine
    jz .return
    mov rdi, r12
    mov esi, r13d
    pop r13, r12
    jmp count_code_pointers
.none:
    xor eax, eax
.return:
    pop r13, r12
    ret

# r12 = an address  ->  whether it may be the address point of a vtable that has no slots, or only null ones
has_bare_header:
    lea rdi, [r12 - 16]
    call holds_offset
    jz no
    lea rdi, [r12 - 8]
    call is_pristine
    jz no
    mov rdi, [r12 - 8]
    test rdi, rdi
    jnz is_constant_typeinfo
    lea rdi, [r12 - 24]                         # without RTTI it is there only for a virtual base

# rdi = any address  ->  whether a module has a small number there
holds_offset:
    call is_readable
    jz no
    movsxd rax, dword ptr [rdi]
    cmp rax, [rdi]
    je yes
    jmp no

# rdi = the words after a vtable's header, esi = how many may be read  ->  eax = how many are slots
count_code_pointers:
    push r12, r13, r14, 0                       # the count so far: trailing null words are not slots
    mov r12, rdi
    mov r13d, esi
    xor r14d, r14d
.next:
    cmp r14, r13
    jae .counted
    mov rdi, [r12 + r14 * 8]
    inc r14
    test rdi, rdi
    jz .next                                    # GCC leaves out the destructors of an abstract class
    cmp qword ptr [rbp + Local.codeSize], 0
    je .find_code
    mov rax, rdi
    sub rax, [rbp + Local.codeStart]
    cmp rax, [rbp + Local.codeSize]
    jb .is_code
.find_code:
    call locate
    test eax, Region.CODE
    jz .counted
    sub rdx, rcx
    push rcx, rdx
    call is_c_library                           # no method lives in libc: this is a GOT
    pop rdx, rcx
    jnz .counted
    mov [rbp + Local.codeStart], rcx
    mov [rbp + Local.codeSize], rdx
.is_code:
    cmp qword ptr [r12 + r14 * 8 - 16], 0
    jne .is_slot
    call likely_typeinfo_kind                   # constants may share the code's segment: is this the next vtable?
    jnz .counted
.is_slot:
    mov rcx, [rbp + Local.codeStart]
    mov rdx, [rbp + Local.codeSize]
.next_of_run:                                   # most slots lead into the same code as the one before
    mov [rsp], r14
    cmp r14, r13
    jae .counted
    mov rax, [r12 + r14 * 8]
    inc r14
    sub rax, rcx
    cmp rax, rdx
    jb .next_of_run
    dec r14
    jmp .next
.counted:
    pop rax, r14, r13, r12
    test eax, eax
    ret

# rdi = what seems an address point without RTTI  ->  whether the two words before it may be a header
has_true_header:
    cmp qword ptr [rdi - 16], 0
    jne yes
    sub rdi, 24
    call is_readable
    jz yes
    mov rax, [rdi]                              # with immediate binding a GOT starts: the dynamic table, null, null
    add rax, [r8 + Loaded.bias]
    cmp rax, [r8 + Loaded.dynamic]
    je no
    sub rdi, 16                                 # or they are an abstract class's destructors, after the real header
    cmp rdi, rcx
    jb yes
    cmp qword ptr [rdi + 8], 0
    jne yes
    push qword ptr [rdi]
    mov rdi, [rdi + 16]
    call likely_typeinfo_kind
    pop rdi
    jz yes
    call locate                                 # a vtable that really ends with its header starts with an offset
    jz yes
    cmp byte ptr [rdi], 0x50                    # the typeinfo of a pointer ends like a header, after a name that
    je yes                                      # starts with P or *P
    cmp byte ptr [rdi], 0x2a
    je yes
    jmp no

# rdi = a word's address  ->  whether it is constant, lies in a vtable or typeinfo that the loader has copied, or still
# holds what a relocation put there
is_pristine:
    call locate
    jz no
    test eax, Region.CONSTANT
    jnz yes
    call relocations
    mov r11, rdi
    sub r11, [r8 + Loaded.bias]
.next:
    add r9, Relocation.size
    cmp r9, r10
    jae is_packed_large_data
    cmp dword ptr [r9 + Relocation.type], R_X86_64.COPY
    je .copied
    cmp r11, [r9 + Relocation.address]
    jne .next
    call read_word
    sub rdi, [r9 + Relocation.addend]
    mov rax, [r8 + Loaded.bias]
    cmp dword ptr [r9 + Relocation.type], R_X86_64.RELATIVE
    je .compare
    cmp dword ptr [r9 + Relocation.type], R_X86_64.ABS64
    jne no
    mov edx, [r9 + Relocation.symbol]           # it must lead to something of that name, wherever that is defined
    call symbol_at
    push rdi, rsi
    call locate
    pop rdi
    jz .unknown
    call find_symbol
.unknown:
    pop rdi
    jz no
.compare:
    cmp rax, rdi
    je yes
    jmp no
.copied:
    mov edx, [r9 + Relocation.symbol]
    call symbol_at
    mov rax, r11
    sub rax, [r9 + Relocation.address]
    cmp rax, [rdx + Symbol.length]
    jae .next
    mov eax, [rsi]
    and eax, 0xffffff
    cmp eax, 0x545a5f                           # "_ZT"
    je yes
    jmp no

# A packed relocation leaves no record of what it wrote. So where GCC's medium code model has put vtables into `.ldata`,
# they are taken as they are. That section has a segment of its own, behind the one with `.bss`.
# rdi = a writable word, r8 = its module  ->  whether it lies there, and the module has packed relocations
is_packed_large_data:
    mov esi, DT.RELR
    call dynamic_value
    jz no
    call region_in
    mov rax, [r8 + Loaded.dynamic]              # patchelf adds a segment for that
    cmp rax, rcx
    jae no
.previous:
    sub r9, Segment.size
    cmp r9, [r8 + Loaded.segments]
    jb no
    cmp dword ptr [r9 + Segment.type], PT.LOAD
    jne .previous
    mov rax, [r9 + Segment.fileSize]
    cmp rax, [r9 + Segment.memorySize]
    jae .previous
    call segment_bounds
    cmp rdx, [r8 + Loaded.relroEnd]             # lld and mold pad the RELRO segment in the same way
    ja yes
    jmp no

# Calls Local.pointVisitor with each address point (in rdi) and its slots (in eax), until it says yes.
# rdi to rsi = the words to look among. Also a visitor for visit_constants.
visit_points:
    endbr64
    push r12, r13, 0                            # where the slots that were last counted end
    lea r12, [rdi + 8]
    mov r13, rsi
.next:
    add r12, 8
    cmp r12, r13
    jae .none
    cmp qword ptr [r12 - 16], 0                 # a quick sieve: an offset to top is no pointer,
    jg .next
    mov rax, [r12 - 8]                          # then comes an aligned pointer, or null and a pointer
    test al, 7
    jnz .next
    mov rdi, [r12]
    test rax, rax
    cmovz rax, rdi
    cmp rax, Address.LOWEST
    jl .next
    mov rax, [r12 - 8]                          # a typeinfo that needs relocating does not lie before RELRO
    cmp rax, [r14 + Loaded.relroStart]
    jae .may_have_header
    mov rcx, [r14 + Loaded.bias]
    dec rcx
    cmp rax, rcx
    ja .next
.may_have_header:
    test rdi, rdi                               # and then code, or a null slot
    jz .inspect
    cmp rdi, Address.LOWEST
    jl .next
    mov r8, r14
    call region_in
    test eax, Region.CODE
    jnz .inspect
    test eax, eax
    jnz .next
.inspect:
    mov rdi, r12
    mov esi, 1                                  # vtables without RTTI run together: count each run once
    cmp r12, [rsp]
    jb .count
    mov esi, 0x7fffffff
.count:
    call count_slots
    jz .next
    lea rax, [r12 + rax * 8]
    cmp rax, [rsp]
    cmovb rax, [rsp]
    mov [rsp], rax
    sub rax, r12
    shr rax, 3
    mov rdi, r12
    call qword ptr [rbp + Local.pointVisitor]
    jz .next
    pop rsi, r13, r12
    ret
.none:
    pop rsi, r13, r12
    jmp no

# Calls a visitor with each stretch (rdi to rsi) where a module may keep vtables, and the module in r14, until it says
# yes. r8 = the module, rsi = the visitor
visit_constants:
    push r12, r13, r14, rsi
    sub rsp, Loaded.size
    mov r14, r8
    lea rax, [rbp + Local.transient]            # the visitor may put another module there
    cmp r8, rax
    jne .begin
    mov r14, rsp
    mov rdi, rsp
    call copy_record
.begin:
    mov r12, [r14 + Loaded.segments]
    mov r13, [r14 + Loaded.segmentCount]
    sub r12, Segment.size
.next:
    add r12, Segment.size
    sub r13, 1
    jb .none
    mov r8, r14
    cmp dword ptr [r12 + Segment.type], PT.GNU_RELRO
    je .visit
    cmp dword ptr [r12 + Segment.type], PT.LOAD
    jne .next
    test byte ptr [r12 + Segment.flags], PF.W
    jz .read_only
    cmp qword ptr [r8 + Loaded.relroEnd], 0
    je .visit
    jmp .next
.read_only:
    cmp qword ptr [r8 + Loaded.bias], 0         # at a fixed address vtables need no relocation, so they lie here
    jne .next
    test byte ptr [r12 + Segment.flags], PF.R
    jz .next
.visit:
    mov r9, r12
    call segment_bounds
    lea rdi, [rcx + 7]
    and rdi, -8
    cmp dword ptr [r12 + Segment.type], PT.LOAD
    jne .bounded
    mov rdx, [r12 + Segment.fileSize]
    add rdx, rcx
.bounded:
    mov rsi, rdx
    and rsi, -8
    call qword ptr [rsp + Loaded.size]
    jz .next
    jmp .return
.none:
    xor eax, eax
.return:
    lea rsp, [rsp + Loaded.size]
    pop rsi, r14, r13, r12
    ret
