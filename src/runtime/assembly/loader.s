# Asking the loader about modules that may come and go.

# rdi = an address  ->  r8 = Local.transient, which describes the module that holds it, or else this one
ask_loader:
    keep rdi, r9, r10
    mov [rbp + Local.query], rdi
    mov esi, Services.findObject
    call service
    jz .iterate
    mov r10, rax
    call find_object
    jz .describe_self                           # it may not know of this module yet
    mov r9, rax
.earlier_segment:                               # a program is reported a segment at a time if it is static, or has gaps
    mov rdi, rdx
    if dword ptr [rdi] == ElfHeader.MAGIC, .has_header
    sub rdi, Address.PAGE
    and rdi, -Address.PAGE
    mov rax, r10
    call find_object
    if rax == r9, .earlier_segment
    jmp .iterate
.has_header:
    movzx eax, word ptr [rdi + ElfHeader.segmentCount]
    imul eax, eax, Segment.size
    add rax, [rdi + ElfHeader.segments]
    if rax > Address.PAGE, .iterate             # past the first page, a place in the file says nothing of its address
    lea rax, [rip + describe_transient]
    call visit_link
    if rdi != [r9 + Link.bias], .described
    mov [rbp + Local.link], r9
    jmp .described
.iterate:
    lea rax, [rip + match_query]
    call iterate_modules
    jnz .described
    lea rax, [rip + match_query_anywhere]
    call iterate_modules
    lea r8, [rbp + Local.transient]
    mov rdi, [rbp + Local.query]
    accept region_in
.describe_self:
    lea rax, [rip + describe_transient]
    call visit_self
.described:
    lea r8, [rbp + Local.transient]
    ret

# Calls the visitor rax with a dl_phdr_info of this module  ->  what it says
visit_self:
    keep rdi, r8
    address_of rdi, Config.elfHeader
    mov rsi, rbx
    sub rsi, [rbx + Config.linkAddress]
    xor edx, edx
    address_of rcx, Config.segments
    if qword ptr [rdi + ElfHeader.segments] < Address.PAGE, visit_header
    jmp visit_segments

# The same for the module with the ELF header rdi and the loader's entry r9.
visit_link:
    keep rdi, r8
    mov rsi, [r9 + Link.bias]
    mov rdx, [r9 + Link.path]

# The same by its bias rsi and its path rdx  ->  nothing of use in rdi and r8
visit_header:
    mov rcx, [rdi + ElfHeader.segments]
    add rcx, rdi

# The same with its program headers at rcx.
visit_segments:
    movzx edi, word ptr [rdi + ElfHeader.segmentCount]
    push rdi, rcx, rdx, rsi
    mov rdi, rsp
    call rax
    lea rsp, [rsp + 32]
    ret

# glibc has _dl_find_object since 2.35, and it takes no lock. rax = that or 0, rdi = an address
#   ->  rax = the loader's entry for its module, rdx = where that starts
find_object:
    if rax == 0, no
    sub rsp, FoundObject.size
    mov rsi, rsp
    call call_lightly
    test eax, eax
    mov rax, [rsp + FoundObject.linkMap]
    mov rdx, [rsp + FoundObject.mapStart]
    lea rsp, [rsp + FoundObject.size]
    jnz no
    test rax, rax
    ret

# Calls the visitor rax with a dl_phdr_info (in rdi) of each module of this namespace, until it says yes. Meanwhile no
# module of any namespace can be unloaded.  ->  whether it said yes
iterate_modules:
    keep rdi, r9, r10
    mov r10, rax
    mov esi, Services.iterateModules
    call service
    jz .without_loader
    push rbp, r15, rbx, r10
    lea rdi, [rip + visit_module]
    mov rsi, rsp
    call call_outside
    add rsp, 32
    test eax, eax
    ret
.without_loader:                                # a static program, which keeps its own list of plugins
    mov rax, r10
    accept visit_self
    movsxd r9, dword ptr [rbx + Config.firstLink]
    if r9 == 0, no
    add r9, rbx
.next:
    mov r9, [r9 + Link.next]
    if r9 == 0, no
    mov rax, r10
    accept visit_library
    jmp .next

# Calls the visitor rax for the loader's entry r9, if that is a library's, whose header lies at its bias  ->  what it says
visit_library:
    keep rdi
    mov rdi, [r9 + Link.bias]
    test rdi, rdi
    jg visit_link
    jmp no

# A visitor for iterate_modules that stops at the module that holds Local.query, and leaves it in Local.transient.
match_query:
    endbr64
    keep rdi, r8
    call describe_transient
    mov rdi, [rbp + Local.query]
    jmp region_in

# The same for the other namespaces, which dl_iterate_phdr only locks. It stops at once.
match_query_anywhere:
    endbr64
    keep rdi, r9
    mov esi, Services.findLink
    call service
    jz yes
    mov rdi, [rbp + Local.query]
    call call_aligned
    mov r9, rax
    if r9 == 0, yes
    lea rax, [rip + match_query]
    call visit_library
    jmp yes
