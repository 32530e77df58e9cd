# Finding out which call is being checked, and what its function is called. site-table.ts describes the packing.

# ->  rax = the site's number, counted from 1, or 0; rdx = its call, relative to the Config.
# Its key is a return address just above what the trampoline saved.
find_site:
    lea r8, [rbp + 32]
.next_word:
    mov rdi, [r8]
    sub rdi, rbx
    lea rsi, [rbx + Config.siteBlocks]
    call find_floor
    test rax, rax
    jz .other
    movsxd rsi, dword ptr [rax + SiteBlock.data]
    add rsi, rbx
    movsxd r9, dword ptr [rax + SiteBlock.key]  # r9 = a site's key,
    xor r10d, r10d                              # r10 = its call less its key,
    movsxd r11, dword ptr [rbx + Config.siteBlocks + Table.start]
    lea rcx, [rbx + r11 + Config.siteBlocks]
    sub rax, rcx
    imul r11d, eax, Limit.SITES_PER_BLOCK / SiteBlock.size
.next_site:
    inc r11d                                    # r11 = its number
    call read_signed
    add r9, rax
    call read_signed
    add r10, rax
    mov eax, r11d
    lea rdx, [r9 + r10]
    cmp r9, rdi
    je .return
    cmp r11d, [rbx + Config.siteCount]
    jae .other
    test r11d, Limit.SITES_PER_BLOCK - 1
    jnz .next_site
.other:
    add r8, 8
    lea rcx, [rbp + 32 + 8 * Limit.WORDS_ABOVE_SITE]
    cmp r8, rcx
    jbe .next_word
    xor eax, eax
.return:
    ret

# rsi = a signed LEB128 number, which it passes  ->  rax = its value. Changes rcx and rdx besides.
read_signed:
    xor eax, eax
    mov ecx, 1                                  # what the next seven bits count for
.next:
    movzx edx, byte ptr [rsi]
    inc rsi
    test dl, dl
    jns .last
    and edx, 0x7f
    imul rdx, rcx
    add rax, rdx
    shl rcx, 7
    jmp .next
.last:
    shl rdx, 57
    sar rdx, 57
    imul rdx, rcx
    add rax, rdx
    ret

# rdi = an address in this module, relative to the Config  ->  rax = the name of the function there, or 0
function_name:
    lea rsi, [rbx + Config.namedCode]
    call find_floor
    test rax, rax
    jz .from_symbols
    movsxd rdx, dword ptr [rax + NamedCode.start]
    mov ecx, [rax + NamedCode.length]
    add rdx, rcx
    cmp rdi, rdx
    jge .from_symbols
    movsxd rax, dword ptr [rax + NamedCode.name]
    add rax, rbx
    ret
.from_symbols:
    add rdi, rbx
    call locate
    test eax, eax
    jz .return
    sub rdi, [r8 + Loaded.bias]
    mov esi, DT.SYMTAB
    call dynamic_address
    lea r9, [rax - Symbol.size]
    mov r10d, [rbx + Config.dynamicSymbolCount]
.next_symbol:
    xor eax, eax
    sub r10d, 1
    jb .return
    add r9, Symbol.size
    mov rax, rdi
    sub rax, [r9 + Symbol.address]
    cmp rax, [r9 + Symbol.length]
    jae .next_symbol
    mov eax, [r9 + Symbol.info]
    and eax, 0xf
    cmp eax, STT.FUNC
    jne .next_symbol
    mov esi, DT.STRTAB
    call dynamic_address
    mov ecx, [r9 + Symbol.name]
    add rax, rcx
.return:
    ret
