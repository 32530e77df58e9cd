# Clang's relative vtables, whose words have 32 bits and hold distances from the address point.

# r12 = the vptr, r13 = the Check  ->  whether it is the address point of one that the check admits. A cast does not
# show which kind of vtable it reads, so it takes either.
is_relative_vtable:
    cmp word ptr [r13 + Check.use], Use.RELATIVE
    je .may_be
    cmp word ptr [r13 + Check.use], Use.HEADER
    jne no
.may_be:
    test r12b, 3
    jnz no
    lea rdi, [r12 - 8]
    call locate
    test eax, Region.CONSTANT
    jz no
    mov rsi, [r8 + Loaded.config]
    test rsi, rsi
    jz looks_relative
    cmp dword ptr [rsi + Config.relativePoints + Table.count], 0
    je looks_relative
    mov rdi, r12
    mov ecx, Config.relativePoints
    call find_outlier
    jz return
    jmp admits

# The same by inspection, for any class. rdx = the end of the region that r12 lies in
looks_relative:
    mov eax, [r12 - 8]                          # an offset to top is small and aligned
    add eax, 0x1000000
    test eax, 0xfe000007
    jnz no
    cmp word ptr [r13 + Check.use], Use.HEADER
    je .typeinfo
    mov eax, [rbp + Local.slot]
    lea rax, [r12 + rax * 4 + 4]
    cmp rax, rdx
    ja no
    movsxd rdi, dword ptr [rax - 4]
    test rdi, rdi                               # a pure virtual function
    jz .header
    add rdi, r12
    call region_in
    test eax, Region.CODE
    jz no
.header:
    cmp dword ptr [r12 - 4], 0
    je yes
.typeinfo:
    movsxd rdi, dword ptr [r12 - 4]
    test rdi, rdi                               # as the top half of an ordinary typeinfo pointer may be
    jz no
    add rdi, r12
    call is_readable
    test eax, Region.CONSTANT
    jz no
    mov rdi, [rdi]
    call is_readable
    jz no
    jmp is_pristine
