# Asking the loader about modules that may come and go.

# esi = a field of Services  ->  rax = that function or variable
service:
    test r15, r15
    jz .search
    mov rax, [r15 + rsi + Header.services]
    test rax, rax
    ret
.search:
    push rsi
    call find_libc
    pop rsi

# The same from the C library r8, past whoever interposes it; if r8 is 0, from this module's imports. Keeps r8.
find_service:
    lea rdi, [rip + texts_services]
    lea rax, [rsi + rsi * 2]
    add rdi, rax
    test r8, r8
    jnz find_symbol
    address_of rax, Config.imports
    mov rax, [rax + rsi + Imports.services]
    test rax, rax
    ret

# ->  r8 = the loader's entry for the C library, or 0. That comes before any plugin's, so no lock is needed.
find_libc:
    address_of rax, Config.imports
    mov r8, [rax + Imports.loaderList]
    mov rax, [rax + Imports.loaderListPointer]
    test rax, rax
    jz .has_list
    mov r8, [rax]
.has_list:
    test r8, r8
    jz return
    mov r8, [r8 + Link.first]
    lea rdi, [rip + text_mark_of_libc]
.next:
    test r8, r8
    jz return
    call find_symbol
    jnz return
    mov r8, [r8 + Link.next]
    jmp .next

# Describes the module that holds an address in Local.transient, or else this one. rdi = the address
ask_loader:
    mov [rbp + Local.query], rdi
    call find_object
    jz .not_found
.earlier_segment:
    cmp dword ptr [rdi], ElfHeader.MAGIC        # a program is reported one segment at a time if it is static, or has gaps
    je .has_header
    push r9
    sub rdi, Address.PAGE
    and rdi, -Address.PAGE
    call find_object
    pop rax
    cmp rax, r9
    je .earlier_segment
    jmp .iterate
.has_header:
    lea r8, [rbp + Local.transient]
    lea rsi, [rip + describe_module]
    movzx eax, word ptr [rdi + ElfHeader.segmentCount]
    imul eax, eax, Segment.size
    add rax, [rdi + ElfHeader.segments]
    cmp rax, Address.PAGE                       # past the first page, a place in the file says nothing of its address
    ja .iterate
    mov rax, [r9 + Link.bias]
    mov rdx, [r9 + Link.path]
    jmp visit_header
.not_found:
    test r9, r9
    jz .describe_self                           # it may not know of this module yet
.iterate:
    mov qword ptr [rbp + Local.link], 0
    lea rsi, [rip + match_query]
    call iterate_modules
    jnz return
.describe_self:
    lea r8, [rbp + Local.transient]
    lea rsi, [rip + describe_module]

# Calls the visitor rsi with a dl_phdr_info of this module.
visit_self:
    address_of rdi, Config.elfHeader
    mov rax, rbx
    sub rax, [rbx + Config.linkAddress]
    xor edx, edx
    address_of r9, Config.segments
    cmp qword ptr [rdi + ElfHeader.segments], Address.PAGE
    jae visit_segments

# The same for the module with the ELF header rdi, the bias rax and the path rdx.
visit_header:
    mov r9, [rdi + ElfHeader.segments]
    add r9, rdi
visit_segments:
    movzx ecx, word ptr [rdi + ElfHeader.segmentCount]
    push rcx, r9, rdx, rax
    mov rdi, rsp
    call rsi
    lea rsp, [rsp + 32]
    ret

# Calls _dl_find_object, which glibc has since 2.35 and which takes no lock. rdi = an address
#   ->  whether it knows the module; rdi = its start, r9 = its entry in the loader's list, and Local.link.
#       If not, r9 = 0 for a firm "no".
find_object:
    mov qword ptr [rbp + Local.link], 0
    push rdi
    mov esi, Services.findObject
    call service
    pop rdi
    mov r9d, 1
    jz return
    sub rsp, FoundObject.size
    mov rsi, rsp
    call call_lightly
    mov rdi, [rsp + FoundObject.mapStart]
    mov rsi, [rsp + FoundObject.linkMap]
    add rsp, FoundObject.size
    xor r9d, r9d
    test eax, eax
    jnz no
    mov r9, rsi
    cmp rdi, [r9 + Link.bias]
    jne yes
    mov [rbp + Local.link], r9
    jmp yes

# Calls a visitor for each module until it says yes. It gets a dl_phdr_info in rdi and this frame in r13, and may use
# neither r15 nor rbp. rsi = the visitor  ->  whether it did
iterate_modules:
    push rbp, rsi
    mov esi, Services.iterateModules
    call service
    jz .without_loader
    lea rdi, [rip + visit_module]
    mov rsi, rsp
    call call_outside
    add rsp, 16
    test eax, eax
    ret
.without_loader:                                # a static program, which keeps its own list of plugins
    push r12, r13
    mov r13, rbp
    mov rsi, [rsp + 16]
    call visit_self
    jnz .return
    movsxd r12, dword ptr [rbx + Config.firstLink]
    test r12, r12
    jz .return
    add r12, rbx
.next:
    mov r12, [r12 + Link.next]
    test r12, r12
    jz .return
    mov rax, [r12 + Link.bias]                  # a library's header lies at its bias
    mov rdx, [r12 + Link.path]
    mov rdi, rax
    mov rsi, [rsp + 16]
    test rax, rax
    jle .next
    call visit_header
    jz .next
.return:
    pop r13, r12, rsi, rsi
    ret

# A visitor for iterate_modules that stops at the module that holds Local.query, and leaves it in Local.transient.
match_query:
    endbr64
    mov rsi, [r13 + Local.query]
    sub rsi, [rdi + ModuleInfo.bias]
    mov r9, [rdi + ModuleInfo.segments]
    movzx r10d, word ptr [rdi + ModuleInfo.segmentCount]
.next:
    sub r10, 1
    jb no
    add r9, Segment.size
    cmp dword ptr [r9 + Segment.type - Segment.size], PT.LOAD
    jne .next
    mov rax, rsi
    sub rax, [r9 + Segment.address - Segment.size]
    cmp rax, [r9 + Segment.memorySize - Segment.size]
    jae .next
    lea r8, [r13 + Local.transient]
    call describe_module
    jmp yes

texts_services:                                 # in 24 bytes each
    .ascii "dl_iterate_phdr\0\0\0\0\0\0\0\0\0_dl_find_object\0\0\0\0\0\0\0\0\0"
    .ascii "__cxa_atexit\0\0\0\0\0\0\0\0\0\0\0\0__cxa_finalize\0\0\0\0\0\0\0\0\0\0"
    .ascii "secure_getenv\0\0\0\0\0\0\0\0\0\0\0free\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"
    .asciz "__libc_single_threaded"
