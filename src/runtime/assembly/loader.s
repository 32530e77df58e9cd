# Asking the loader about modules that may come and go.

# Describes the module that holds an address in Local.transient, if there is one. rdi = the address
ask_loader:
    mov [rbp + Local.query], rdi
    movsxd rax, dword ptr [rbx + Config.imports]
    mov rax, [rbx + rax + Imports.findObject]   # since glibc 2.35; takes no lock
    test rax, rax
    jz .iterate
    sub rsp, FoundObject.size
    mov rsi, rsp
    call call_outside
    mov rdi, [rsp + FoundObject.mapStart]
    mov rsi, [rsp + FoundObject.linkMap]
    add rsp, FoundObject.size
    test eax, eax
    jnz .return
    cmp dword ptr [rdi], ElfHeader.MAGIC
    je .describe
    mov rdi, [rsi + ModuleInfo.bias]            # a program with gaps is reported one segment at a time;
    test rdi, rdi                               # if it is position-independent, its header lies at its bias
    jz .iterate
    cmp dword ptr [rdi], ElfHeader.MAGIC
    jne .iterate
.describe:
    movzx eax, word ptr [rdi + ElfHeader.segmentCount]
    imul eax, eax, Segment.size
    add rax, [rdi + ElfHeader.segments]
    cmp rax, 4096                               # past the first page, a place in the file says nothing of its address
    ja .iterate
    mov rax, [rsi + ModuleInfo.bias]            # a link_map starts as a dl_phdr_info does
    mov rsi, [rsi + ModuleInfo.path]
    lea r8, [rbp + Local.transient]
    jmp describe_from_header
.iterate:
    lea rsi, [rip + match_query]
    jmp iterate_modules
.return:
    ret

# Calls a visitor for each module until it returns 1. It gets a dl_phdr_info in rdi and this frame in r13.
# rsi = the visitor  ->  eax = 1 if it did
iterate_modules:
    movsxd rax, dword ptr [rbx + Config.imports]
    mov rax, [rbx + rax + Imports.iterateModules]
    test rax, rax
    jz .alone
    push rbp
    push rsi
    lea rdi, [rip + visit_module]
    mov rsi, rsp
    call call_outside
    add rsp, 16
    ret
.alone:                                         # a static program is the only module
    push r13
    mov r13, rbp
    movsxd rdi, dword ptr [rbx + Config.elfHeader]
    add rdi, rbx
    movzx eax, word ptr [rdi + ElfHeader.segmentCount]
    push rax
    add rdi, [rdi + ElfHeader.segments]
    push rdi
    lea rax, [rip + text_empty]
    push rax
    mov rax, rbx
    sub rax, [rbx + Config.linkAddress]
    push rax
    mov rdi, rsp
    call rsi
    add rsp, 32
    pop r13
    ret

# A visitor for iterate_modules that stops at the module that holds Local.query.
match_query:
    endbr64
    mov rsi, [r13 + Local.query]
    sub rsi, [rdi + ModuleInfo.bias]
    mov r9, [rdi + ModuleInfo.segments]
    movzx r10d, word ptr [rdi + ModuleInfo.segmentCount]
.next:
    xor eax, eax
    sub r10, 1
    jb .return
    add r9, Segment.size
    cmp dword ptr [r9 + Segment.type - Segment.size], PT.LOAD
    jne .next
    mov rax, rsi
    sub rax, [r9 + Segment.address - Segment.size]
    cmp rax, [r9 + Segment.memorySize - Segment.size]
    jae .next
    lea r8, [r13 + Local.transient]
    call describe_from_info
    mov eax, 1
.return:
    ret

# r8 = a Loaded to fill, rdi = a dl_phdr_info
describe_from_info:
    mov rax, [rdi + ModuleInfo.bias]
    mov rsi, [rdi + ModuleInfo.path]
    movzx ecx, word ptr [rdi + ModuleInfo.segmentCount]
    mov rdi, [rdi + ModuleInfo.segments]
    jmp describe_from_segments

# r8 = a Loaded to fill, rdi = the module's ELF header, rax = its bias, rsi = its path
describe_from_header:
    movzx ecx, word ptr [rdi + ElfHeader.segmentCount]
    add rdi, [rdi + ElfHeader.segments]

# The same, with rdi = its program headers and rcx = their number
describe_from_segments:
    test rsi, rsi
    jnz .named
    lea rsi, [rip + text_empty]
.named:
    mov [r8 + Loaded.bias], rax
    mov [r8 + Loaded.path], rsi
    mov [r8 + Loaded.segments], rdi
    mov [r8 + Loaded.segmentCount], rcx
    jmp describe_module

# Calls a C function, keeping the vector registers, which may hold the checked call's arguments.
# rax = the function, rdi and rsi = its arguments  ->  rax = its result
call_outside:
    push r12
    push r13
    push r14
    mov r12, rsp
    mov r13, rax
    sub rsp, VectorArea.size
    and rsp, -64
    mov r14, [r15 + State.vectorSave]
    test r14, r14
    jnz .known
    call detect_vector_save
    mov r14, rax
.known:
    cmp r14, VectorSave.XSAVE
    je .with_xsave
    fxsave [rsp]
    call r13
    fxrstor [rsp]
    jmp .return
.with_xsave:
    mov ecx, 8
.clear_header:                                  # xrstor faults unless the header's reserved words are zero
    mov qword ptr [rsp + rcx * 8 + VectorArea.header - 8], 0
    dec ecx
    jnz .clear_header
    mov eax, VectorArea.COMPONENTS
    xor edx, edx
    xsave [rsp]
    call r13
    mov r13, rax
    mov eax, VectorArea.COMPONENTS
    xor edx, edx
    xrstor [rsp]
    mov rax, r13
.return:
    mov rsp, r12
    pop r14
    pop r13
    pop r12
    ret

# ->  rax = the VectorSave that this processor and kernel support. Changes only rax, rcx and rdx.
detect_vector_save:
    push rbx
    mov eax, 1
    cpuid
    pop rbx
    mov eax, VectorSave.FXSAVE
    test ecx, 0x08000000                        # OSXSAVE
    jz .return
    mov eax, VectorSave.XSAVE
.return:
    ret
