# The sets' members that are known only at run time: a hash table of (vptr, class) pairs, which trampolines probe too.

# rdi = a vptr, esi = a tag  ->  rax = the pair's entry, or the free one where it belongs. Keeps rdi, rsi, r8 to r11.
find_pair:
    imul ecx, esi, Registry.TAG_STEP
    lea ecx, [rcx + rdi * 2]
    movsxd rdx, dword ptr [rbx + Config.registry]
    add rdx, rbx
.probe:
    and ecx, [rbx + Config.registryMask]
    lea rax, [rdx + rcx]
    add ecx, RegistryEntry.size
    cmp qword ptr [rax + RegistryEntry.vptr], 0
    je .return
    cmp rdi, [rax + RegistryEntry.vptr]
    jne .probe
    cmp esi, [rax + RegistryEntry.tag]
    jne .probe
.return:
    ret

# Adds Local.vtable, with Local.slotCount, to a set. esi = the set's tag
register_pair:
    mov eax, [rbx + Config.registryMask]
    shr eax, 5                                  # half of the entries stay free, so that probes are short and end
    cmp [r15 + State.registered], rax
    jae .return
    mov rdi, [rbp + Local.vtable]
    call find_pair
    cmp qword ptr [rax + RegistryEntry.vptr], 0
    jne .return
    mov ecx, [rbp + Local.slotCount]
    mov [rax + RegistryEntry.tag], esi
    mov [rax + RegistryEntry.slotCount], ecx
    mov [rax + RegistryEntry.vptr], rdi
    inc qword ptr [r15 + State.registered]
    test byte ptr [rbx + Config.options], Option.DEBUG
    jnz trace_registration
.return:
    ret

# Registers every address point among some words; also a visitor for visit_constants. rdi to rsi = the words
register_vtables:
    endbr64
    push r12
    push r13
    lea r12, [rdi + 8]
    mov r13, rsi
    sub rsi, rdi
    cmp rsi, [rbp + Local.scanBudget]
    ja .return
    sub [rbp + Local.scanBudget], rsi
.next_word:
    add r12, 8
    cmp r12, r13
    jae .return
    mov rax, [r12 - 16]                         # a quick sieve: a small offset to top,
    add rax, Address.LOWEST
    cmp rax, Address.LOWEST
    ja .next_word
    mov rax, [r12 - 8]                          # then an aligned pointer, or null and a pointer
    test al, 7
    jnz .next_word
    test rax, rax
    cmovz rax, [r12]
    cmp rax, Address.LOWEST
    jl .next_word
    mov rdi, r12
    mov esi, 0xffff
    call count_slots
    test eax, eax
    jz .next_word
    mov [rbp + Local.vtable], r12
    mov [rbp + Local.slotCount], rax
    xor esi, esi
    call register_pair
    cmp dword ptr [rbx + Config.classNames + Table.count], 0
    je .next_word
    cmp qword ptr [r12 - 8], 0
    je .next_word
    mov rdi, r12
    lea rsi, [rip + register_for_class]
    call visit_classes
    jmp .next_word
.return:
    xor eax, eax
    pop r13
    pop r12
    ret

# A visitor for visit_classes that adds the vtable to a class's set, if a check asks for it. rdi = the class's name
register_for_class:
    endbr64
    mov r9, rdi
    call hash_name
    movsxd rdi, eax
    lea rsi, [rbx + Config.classNames]
    call find_exact
    test rax, rax
    jz .return
    mov r8d, [rax + ClassName.index]
    mov eax, r8d
    call class_set
    mov rdi, r9
    call is_named
    test eax, eax
    jz .return
    lea esi, [r8 + 1]
    call register_pair
.return:
    xor eax, eax
    ret
