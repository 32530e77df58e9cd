# Finding out which call is being checked, and what its function is called. site-table.ts describes the packing.

# ->  rax = the site's number, counted from 1, or 0; rdx = its call, relative to the Config.
# Its key is a return address just above what the trampoline saved.
find_site:
    keep rdi, r8, r9, r10, r11
    lea r8, [rbp + 32]
.next_word:
    mov rdi, [r8]
    mov r9, rbx
    mov ecx, Config.siteBlocks
    call find_floor
    jz .other
    sub rdi, rbx
    address_at rsi, rax + SiteBlock.data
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
    if r9 == rdi, .found
    if r11d >= [rbx + Config.siteCount], .other
    if r11d & Limit.SITES_PER_BLOCK - 1, .next_site
.other:
    add r8, 8
    lea rcx, [rbp + 32 + 8 * Limit.WORDS_ABOVE_SITE]
    if r8 <= rcx, .next_word
    jmp no
.found:
    test eax, eax
    ret

# rsi = a signed LEB128 number  ->  rax = its value, rsi = its end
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

# rdi = an address in this module  ->  rax = the name of the function there
function_name:
    keep rdi, r8, r9, r10
    mov r9, rbx
    mov ecx, Config.namedCode
    call is_in_span
    jz .from_symbols
    address_at rax, rax + NamedCode.name
    ret
.from_symbols:
    call ask_loader
    sub rdi, [r8 + Loaded.bias]
    xor r10d, r10d
.next_symbol:
    mov edx, r10d
    inc r10d
    if edx >= [rbx + Config.dynamicSymbolCount], no
    call symbol_at
    mov rax, rdi
    sub rax, [rdx + Symbol.address]
    if rax >= [rdx + Symbol.length], .next_symbol
    mov eax, [rdx + Symbol.info]
    and eax, 0xf
    if eax != STT.FUNC, .next_symbol
    mov rax, rsi
    test rax, rax
    ret
