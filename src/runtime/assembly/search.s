# Sorted tables and strings. Every routine here keeps r8 to r11.

# rsi = a Table  ->  whether it has records; rsi = the first, edx = their number, ecx = their size
open_table:
    mov edx, [rsi + Table.count]
    mov ecx, [rsi + Table.stride]
    movsxd rax, dword ptr [rsi + Table.start]
    add rsi, rax
    test edx, edx
    ret

# rdi = an address, rsi = a Config, ecx = one of its Tables  ->  rax = the last record at or before the address,
# rdi = the distance from there. Keeps rsi.
find_floor:
    push rsi
    sub rdi, rsi
    add rsi, rcx
    call open_table
    call search_array
    pop rsi
    jz return
    movsxd rcx, dword ptr [rax]
    sub rdi, rcx
    test rax, rax
    ret

# The same for the record exactly there.
find_listed:
    call find_floor
    test rdi, rdi
    jnz no
    test rax, rax
    ret

# The same for the Span, or the like, that holds the address.
is_in_span:
    call find_floor
    jz return
    mov ecx, [rax + Span.length]
    cmp rdi, rcx
    jae no
    ret

# rdi = a key, rsi = records, edx = their number, ecx = their size  ->  rax = the last whose key is not greater
search_array:
    test edx, edx
    jz no
    push r8
.halve:
    mov eax, edx
    shr eax, 1
    sub edx, eax
    imul rax, rcx
    add rax, rsi
    movsxd r8, dword ptr [rax]
    cmp r8, rdi
    cmovle rsi, rax
    cmp edx, 1
    ja .halve
    pop r8
    movsxd rax, dword ptr [rsi]
    cmp rax, rdi
    jg no
    mov rax, rsi
    test rax, rax
    ret

# rdi and rsi = strings  ->  whether they are the same; rcx = how far they agree. Changes only rax and rcx.
equals:
    mov rcx, -1

# The same for strings that agree up to the position rcx, and go on.
equals_onwards:
    inc rcx
    movzx eax, byte ptr [rsi + rcx]
    cmp al, [rdi + rcx]
    jne no
    test eax, eax
    jnz equals_onwards
    inc eax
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

hash_base_name:
    call base_name

# rdi = a mangled name  ->  eax = its class's key
class_key:
    mov edx, Hash.OF_CLASS
    call hash_name
    imul eax, edx
    jmp yes

# rdi = a string, edx = a factor  ->  eax = its hash. Keeps rdx and rdi.
hash_name:
    mov eax, Hash.SEED
    mov rsi, rdi
    jmp .begin
.next:
    imul eax, edx
    add eax, ecx
    inc rsi
.begin:
    movzx ecx, byte ptr [rsi]
    test ecx, ecx
    jnz .next
    ret
