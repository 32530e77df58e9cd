# The decision: may this vptr pass this check? model.ts states the same rules in TypeScript.

# r12 = the vptr, r13 = the Check  ->  eax = 1 if it passes
judge:
    call is_registered
    test eax, eax
    jnz .return
    mov rdi, r12
    mov rsi, rbx
    call find_point
    test rax, rax
    jz .by_inspection
    movzx ecx, word ptr [rax + Point.slotCount]
    cmp ecx, [r13 + Check.slot]
    jbe .no_vtable
    cmp word ptr [r13 + Check.strength], Strength.CLASS
    jne .pass
    test byte ptr [rax + Point.flags], PointFlag.UNTYPED
    jnz .pass
    mov r14, rax
    mov edi, [rax + Point.number]
    call is_in_static_set
    test eax, eax
    jnz .return
    test byte ptr [r14 + Point.flags], PointFlag.OPEN
    jnz .by_ancestry
    ret
.by_inspection:
    mov rdi, r12
    mov esi, [r13 + Check.slot]
    inc esi
    call count_slots
    cmp eax, [r13 + Check.slot]
    jbe .no_vtable
    cmp word ptr [r13 + Check.strength], Strength.CLASS
    jne .pass
    cmp qword ptr [r12 - 8], 0                  # without RTTI it may be any class's
    je .pass
.by_ancestry:
    mov rdi, r12
    lea rsi, [rip + is_wanted_class]
    jmp visit_classes
.no_vtable:
    cmp word ptr [r13 + Check.strength], Strength.TABLE
    je judge_table
    xor eax, eax
    ret
.pass:
    mov eax, 1
.return:
    ret

# r12 = the vptr, r13 = the Check  ->  eax = 1 if the init routine put the vptr into a set that the check admits
is_registered:
    movzx r8d, word ptr [r13 + Check.classCount]
    xor esi, esi                                # a check with no class asks for tag 0
    test r8d, r8d
    jz .look
.next_class:
    dec r8d
    mov esi, [r13 + r8 * 4 + Check.size]
    inc esi
.look:
    mov rdi, r12
    call find_pair
    mov ecx, [rax + RegistryEntry.slotCount]    # 0 in a free entry
    mov eax, 1
    cmp ecx, [r13 + Check.slot]
    ja .return
    test r8d, r8d
    jnz .next_class
    xor eax, eax
.return:
    ret

# edi = an address point's number, r13 = the Check  ->  eax = 1 if one of the check's classes has that point
is_in_static_set:
    movzx r8d, word ptr [r13 + Check.classCount]
.next_class:
    xor eax, eax
    sub r8d, 1
    jb .return
    mov eax, [r13 + r8 * 4 + Check.size]
    call class_set
    movsxd rsi, dword ptr [rax + ClassSet.runs]
    mov ecx, [rax + ClassSet.runCount]
.next_run:
    sub ecx, 1
    jb .next_class
    mov eax, edi
    sub eax, [rbx + rsi + Run.first]
    add rsi, Run.size
    cmp eax, [rbx + rsi + Run.count - Run.size]
    jae .next_run
    mov eax, 1
.return:
    ret

# A visitor for visit_classes. rdi = a mangled name, r13 = the Check  ->  eax = 1 if it names one of its classes
is_wanted_class:
    endbr64
    movzx r8d, word ptr [r13 + Check.classCount]
.next_class:
    xor eax, eax
    sub r8d, 1
    jb .return
    mov eax, [r13 + r8 * 4 + Check.size]
    call class_set
    call is_named
    test eax, eax
    jz .next_class
.return:
    ret

# eax = a class's index  ->  rax = its ClassSet. Changes only rax and rdx.
class_set:
    imul eax, eax, ClassSet.size
    movsxd rdx, dword ptr [rbx + Config.classes + Table.start]
    add rax, rdx
    lea rax, [rbx + rax + Config.classes]
    ret

# rax = a ClassSet, rdi = a mangled name  ->  eax = 1 if they are the same class. Keeps rdi and r8 to r11.
is_named:
    movsxd rsi, dword ptr [rax + ClassSet.name]
    xor eax, eax
    test rsi, rsi
    jz .return
    add rsi, rbx
    call starts_with
    test eax, eax
    jz .return
    cmp byte ptr [rdi + rcx], 0
    sete al
.return:
    ret

# rdi = an address, rsi = a Config  ->  rax = that module's Point exactly there, or 0. Keeps r8 to r11.
find_point:
    sub rdi, rsi
    add rsi, Config.points
    jmp find_exact
