# Sorted tables and strings. Every routine here keeps r8 to r11.

# rdi = a key, rsi = a Table  ->  rax = the record with that key, or 0
find_exact:
    call find_floor
    test rax, rax
    jz .return
    movsxd rcx, dword ptr [rax]
    cmp rcx, rdi
    je .return
    xor eax, eax
.return:
    ret

# rdi = a key, rsi = a Table  ->  rax = the last record whose key is not greater, or 0. Keeps rdi.
find_floor:
    mov edx, [rsi + Table.count]
    mov ecx, [rsi + Table.stride]
    movsxd rax, dword ptr [rsi + Table.start]
    add rsi, rax

# The same, with rsi = the records, rdx = their number and rcx = their size
search_array:
    xor eax, eax
    test rdx, rdx
    jz .return
    push r8
    push r9
.halve:
    mov r8, rdx
    shr r8, 1
    sub rdx, r8
    imul r8, rcx
    add r8, rsi
    movsxd r9, dword ptr [r8]
    cmp r9, rdi
    cmovle rsi, r8
    cmp rdx, 1
    ja .halve
    movsxd r9, dword ptr [rsi]
    cmp r9, rdi
    cmovle rax, rsi
    pop r9
    pop r8
.return:
    ret

# rdi = a string, rsi = a prefix  ->  eax = 1 and ZF clear if it matches; rcx = how far it does. Keeps rdi and rsi.
starts_with:
    mov rcx, -1
.next:
    inc rcx
    movzx eax, byte ptr [rsi + rcx]
    test eax, eax
    jz .yes
    cmp al, [rdi + rcx]
    je .next
    xor eax, eax
    ret
.yes:
    inc eax
    ret

# The same, with rsi = several prefixes and then an empty one. Keeps rdi.
starts_with_any:
    cmp byte ptr [rsi], 0
    mov eax, 0
    je .return
    call starts_with
    jnz .return
.skip:
    inc rsi
    cmp byte ptr [rsi - 1], 0
    jne .skip
    jmp starts_with_any
.return:
    ret

# rdi = a path  ->  rdi = its last part
base_name:
    mov rcx, rdi
.next:
    movzx eax, byte ptr [rcx]
    inc rcx
    cmp eax, 0x2f                               # a slash
    cmove rdi, rcx
    test eax, eax
    jnz .next
    ret

# rdi = a string  ->  rax = its hash. Keeps rdi.
hash_name:
    mov eax, NameHash.SEED
    mov rsi, rdi
.next:
    movzx ecx, byte ptr [rsi]
    test ecx, ecx
    jz .return
    imul rax, rax, NameHash.FACTOR
    add rax, rcx
    inc rsi
    jmp .next
.return:
    ret

text_empty:
    .byte 0
