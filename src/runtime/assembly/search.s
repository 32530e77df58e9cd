# Sorted tables and strings.

# rsi = a Table  ->  whether it has records; rsi = the first, edx = their number, ecx = their size
open_table:
    mov edx, [rsi + Table.count]
    mov ecx, [rsi + Table.stride]
    movsxd rax, dword ptr [rsi + Table.start]
    add rsi, rax
    test edx, edx
    ret

# rdi = an address, r9 = a Config, ecx = one of its Tables  ->  rax = the last record at or before the address,
# rdx = the distance from there
find_floor:
    lea rsi, [r9 + rcx]
    require open_table

# The same among edx records of ecx bytes at rsi, whose keys count from r9.
search_array:
    keep rdi, r8
    sub rdi, r9
.halve:
    mov eax, edx
    shr eax, 1
    sub edx, eax
    imul rax, rcx
    add rax, rsi
    movsxd r8, dword ptr [rax]
    cmp r8, rdi
    cmovle rsi, rax
    if edx > 1, .halve
    movsxd rax, dword ptr [rsi]
    mov rdx, rdi
    sub rdx, rax
    jl no
    mov rax, rsi
    test rax, rax
    ret

# The same as find_floor for the record exactly there  ->  rax
find_listed:
    require find_floor
    if rdx != 0, no
    test rax, rax
    ret

# The same for the Span, or the like, that holds the address.
is_in_span:
    require find_floor
    mov ecx, [rax + Span.length]
    if rdx >= rcx, no
    ret

# rdi and rsi = strings  ->  whether they are the same; rcx = how far they agree
equals:
    endbr64
    mov rcx, -1

# The same for strings that agree up to the position rcx, and go on.
equals_onwards:
    inc rcx
    movzx eax, byte ptr [rsi + rcx]
    if al != [rdi + rcx], no
    if eax != 0, equals_onwards
    inc eax
    ret

# rsi = a path  ->  rsi = its last part
base_name:
    mov rcx, rsi
.next:
    movzx eax, byte ptr [rcx]
    inc rcx
    cmp eax, 0x2f                               # a slash
    cmove rsi, rcx
    if eax != 0, .next
    ret

# rsi = a path  ->  eax = a hash of its last part, which is never 0
hash_base_name:
    call base_name

# rsi = a mangled name  ->  eax = its class's key
class_key:
    mov edx, Hash.OF_CLASS
    call hash_name
    imul eax, eax, Hash.OF_CLASS
    jmp yes

# rsi = a string, edx = a factor  ->  eax = its hash
hash_name:
    mov eax, Hash.SEED
    jmp .begin
.next:
    imul eax, edx
    add eax, ecx
    inc rsi
.begin:
    movzx ecx, byte ptr [rsi]
    if ecx != 0, .next
    ret
