# Clang's relative vtables, whose words have 32 bits and hold distances from the address point.

# ->  whether the vptr is the address point of one that the check admits. A cast does not show which kind of vtable it
# reads, so it takes either.
is_relative_vtable:
    keep rdi, r8, r9
    if word ptr [r13 + Check.use] == Use.RELATIVE, .may_be
    if word ptr [r13 + Check.use] != Use.HEADER, no
.may_be:
    if r12b & 3, no
    lea rdi, [r12 - 8]
    call locate
    unless eax & Region.CONSTANT, no
    mov r9, [r8 + Loaded.config]
    if r9 == 0, .by_inspection
    if dword ptr [r9 + Config.relativePoints + Table.count] == 0, .by_inspection
    mov rdi, r12
    mov ecx, Config.relativePoints
    require find_outlier
    jmp admits
.by_inspection:                                 # which does not show its class
    mov eax, [r12 - 8]                          # an offset to top is small and aligned
    add eax, 0x1000000
    if eax & 0xfe000007, no
    if word ptr [r13 + Check.use] == Use.HEADER, .typeinfo
    mov eax, [rbp + Local.slot]
    lea rax, [r12 + rax * 4 + 4]
    if rax > rdx, no
    movsxd rdi, dword ptr [rax - 4]
    if rdi == 0, .header                        # a pure virtual function
    add rdi, r12
    call region_in
    unless eax & Region.CODE, no
.header:
    if dword ptr [r12 - 4] == 0, yes
.typeinfo:
    movsxd rdi, dword ptr [r12 - 4]
    if rdi == 0, no                             # as the top half of an ordinary typeinfo pointer may be
    add rdi, r12
    call is_readable
    unless eax & Region.CONSTANT, no
    mov rdi, [rdi]
    require is_readable
    jmp is_pristine
