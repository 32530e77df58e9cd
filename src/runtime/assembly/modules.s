# Which module an address belongs to, and what kind of memory it is there.

# rdi = an address  ->  eax = its Region flags, 0 if it is in no module; rcx to rdx = the region; r8 = the module.
# Keeps rdi.
locate:
    mov r8, [rbp + Local.lastModule]
    cmp rdi, [r8 + Loaded.start]
    jb .find
    cmp rdi, [r8 + Loaded.end]
    jb .in_module
.find:
    call find_module
    test rax, rax
    jz .return
    mov r8, rax
    mov [rbp + Local.lastModule], rax
.in_module:
    mov rcx, [r8 + Loaded.codeStart]
    mov rdx, [r8 + Loaded.codeEnd]
    mov eax, Region.MAPPED + Region.CONSTANT + Region.CODE
    cmp rdi, rcx
    jb .try_relro
    cmp rdi, rdx
    jb .return
.try_relro:
    mov rcx, [r8 + Loaded.relroStart]
    mov rdx, [r8 + Loaded.relroEnd]
    mov eax, Region.MAPPED + Region.CONSTANT
    cmp rdi, rcx
    jb .try_segments
    cmp rdi, rdx
    jb .return
.try_segments:
    mov r9, [r8 + Loaded.segments]
    mov r10, [r8 + Loaded.segmentCount]
.next:
    cmp dword ptr [r9 + Segment.type], PT.LOAD
    jne .other
    call segment_bounds
    cmp rdi, rcx
    jb .other
    cmp rdi, rdx
    jb .in_segment
.other:
    add r9, Segment.size
    dec r10
    jg .next
    xor eax, eax
    ret
.in_segment:
    test byte ptr [r9 + Segment.flags], PF.X
    jz .by_writability
    or eax, Region.CODE
.by_writability:
    test byte ptr [r9 + Segment.flags], PF.W
    jz .return
    cmp qword ptr [r8 + Loaded.relroEnd], 0
    je .without_relro
.writable:
    and eax, Region.MAPPED + Region.CODE
.return:
    ret
.without_relro:                                 # its constants are among its data, but never in its .bss
    mov rsi, rcx
    add rsi, [r9 + Segment.fileSize]
    cmp rdi, rsi
    jae .writable
    ret

# r8 = a module, r9 = one of its program headers  ->  rcx to rdx = the memory that it covers. Changes nothing else.
segment_bounds:
    mov rcx, [r9 + Segment.address]
    add rcx, [r8 + Loaded.bias]
    mov rdx, [r9 + Segment.memorySize]
    add rdx, rcx
    ret

# rdi = an address  ->  rax = the module whose bounds hold it, or 0. Keeps rdi.
find_module:
    lea rsi, [r15 + State.modules]
    mov rdx, [r15 + State.moduleCount]
.halve:
    test rdx, rdx
    jz .not_permanent
    mov rcx, rdx
    shr rcx, 1
    imul rax, rcx, Loaded.size
    add rax, rsi
    cmp rdi, [rax + Loaded.start]
    jb .lower
    cmp rdi, [rax + Loaded.end]
    jb .return
    lea rsi, [rax + Loaded.size]
    sub rdx, rcx
    dec rdx
    jmp .halve
.lower:
    mov rdx, rcx
    jmp .halve
.not_permanent:
    call in_transient
    test rax, rax
    jnz .return
    cmp rdi, Address.LOWEST
    jb .return
    cmp qword ptr [rbp + Local.isLearning], 0   # what is registered must stay true
    jne .return
    push rdi
    call ask_loader
    pop rdi
    jmp in_transient
.return:
    ret

# rdi = an address  ->  rax = Local.transient if that holds it, else 0
in_transient:
    lea rax, [rbp + Local.transient]
    cmp rdi, [rax + Loaded.start]
    jb .no
    cmp rdi, [rax + Loaded.end]
    jb .return
.no:
    xor eax, eax
.return:
    ret

# Completes a Loaded from its bias, program headers and path. r8 = the record. Keeps r8.
describe_module:
    xor eax, eax
    lea rdi, [r8 + Loaded.dynamic]
    lea rcx, [r8 + Loaded.size]
.clear:
    mov [rdi], rax
    add rdi, 8
    cmp rdi, rcx
    jb .clear
    mov [r8 + Loaded.end], rax
    mov qword ptr [r8 + Loaded.start], -1
    xor r11d, r11d                              # the flags of the loadable segments so far
    mov r9, [r8 + Loaded.segments]
    mov r10, [r8 + Loaded.segmentCount]
.next:
    sub r10, 1
    jb .return
    call segment_bounds
    mov eax, [r9 + Segment.type]
    cmp eax, PT.LOAD
    je .load
    cmp eax, PT.DYNAMIC
    jne .not_dynamic
    mov [r8 + Loaded.dynamic], rcx
.not_dynamic:
    cmp eax, PT.GNU_EH_FRAME
    jne .not_unwind_index
    mov [r8 + Loaded.unwindIndex], rcx
.not_unwind_index:
    cmp eax, PT.GNU_RELRO
    jne .advance
    mov [r8 + Loaded.relroStart], rcx
    mov [r8 + Loaded.relroEnd], rdx
    jmp .advance
.load:
    mov [r8 + Loaded.end], rdx
    cmp rcx, [r8 + Loaded.start]
    jae .not_first
    mov [r8 + Loaded.start], rcx
.not_first:
    mov eax, [r9 + Segment.flags]
    cmp eax, PF.R + PF.X
    jne .not_code
    test r11d, PF.X
    jnz .not_code
    mov [r8 + Loaded.codeStart], rcx
    mov [r8 + Loaded.codeEnd], rdx
.not_code:
    or r11d, eax
    cmp eax, PF.R                               # a Config starts a read-only segment that follows the data
    jne .advance
    test r11d, PF.W
    jz .advance
    cmp qword ptr [r9 + Segment.fileSize], Config.size
    jb .advance
    mov rax, [rbx + Config.magic]
    cmp rax, [rcx]
    jne .advance
    mov [r8 + Loaded.config], rcx
.advance:
    add r9, Segment.size
    jmp .next
.return:
    cmp rbx, [r8 + Loaded.start]
    jb .by_name
    cmp rbx, [r8 + Loaded.end]
    jae .by_name
    mov [r8 + Loaded.config], rbx
.by_name:
    cmp qword ptr [r15 + State.isInitialised], 0
    je name_module                              # afterwards the C and C++ libraries are among the permanent
    ret

# Sets what a module's file name says. r8 = the module. Keeps r8.
name_module:
    mov rdi, [r8 + Loaded.path]
    call base_name
    call hash_name
    mov [r8 + Loaded.nameHash], rax
    lea rsi, [rip + texts_c_runtime]
    call starts_with_any
    jz .not_c_runtime
    or byte ptr [r8 + Loaded.flags], LoadedFlag.C_RUNTIME
.not_c_runtime:
    lea rsi, [rip + texts_cxx_runtime]
    call starts_with_any
    jz .return
    or byte ptr [r8 + Loaded.flags], LoadedFlag.CXX_RUNTIME
.return:
    ret

# r8 = a module, esi = a dynamic tag  ->  rax = its value, or 0. Changes only rax and rcx.
dynamic_value:
    mov rcx, [r8 + Loaded.dynamic]
    xor eax, eax
    test rcx, rcx
    jz .return
.next:
    mov rax, [rcx]
    add rcx, 16
    test rax, rax
    jz .return
    cmp rax, rsi
    jne .next
    mov rax, [rcx - 8]
.return:
    ret

# As dynamic_value, for an address. glibc adds the bias to the table in memory, and musl does not.
dynamic_address:
    call dynamic_value
    cmp rax, [r8 + Loaded.start]
    jae .return
    add rax, [r8 + Loaded.bias]
.return:
    ret

# r8 = a module  ->  r9 to r10 = its relocations, less the relative ones that come first. Keeps rdi and r8.
symbolic_relocations:
    mov esi, DT.RELA
    call dynamic_address
    mov r9, rax
    mov esi, DT.RELASZ
    call dynamic_value
    lea r10, [r9 + rax]
    mov esi, DT.RELACOUNT
    call dynamic_value
    imul rax, rax, Relocation.size
    add r9, rax
    ret

# Steps through a module's DT_NEEDED entries. r8 = the module, r10 = 0 at first
#   ->  ZF set at the end, else rdi = the next name. Changes only rax, rcx, rsi, rdi and r10.
next_needed:
    test r10, r10
    jnz .next
    mov r10, [r8 + Loaded.dynamic]
    test r10, r10
    jz .return
.next:
    mov rax, [r10]
    add r10, 16
    test rax, rax
    jz .return
    cmp rax, DT.NEEDED
    jne .next
    mov esi, DT.STRTAB
    call dynamic_address
    mov rdi, [r10 - 8]
    add rdi, rax
.return:
    ret

# r8 = a module  ->  eax = 1 if it may hold vtables: it is the program, is hardened, or is or needs the C++ library.
# Keeps rdi and r8.
uses_cxx:
    push rdi
    mov eax, 1
    test byte ptr [r8 + Loaded.flags], LoadedFlag.CXX_RUNTIME
    jnz .return
    cmp qword ptr [r8 + Loaded.config], 0
    jne .return
    mov rdi, [r8 + Loaded.path]
    cmp byte ptr [rdi], 0
    je .return
    xor r10d, r10d
.next:
    call next_needed
    mov eax, 0
    jz .return
    lea rsi, [rip + texts_cxx_runtime]
    call starts_with_any
    jz .next
.return:
    pop rdi
    ret

# Calls a visitor with each stretch (rdi to rsi) where a module keeps its vtables, until it returns 1.
# r8 = the module, rsi = the visitor  ->  eax = 1 if it did. Stretches above Limit.SCAN are left out.
visit_constants:
    push rsi
    mov r9, [r8 + Loaded.segments]
    mov r10, [r8 + Loaded.segmentCount]
.next:
    xor eax, eax
    sub r10, 1
    jb .return
    call segment_bounds
    mov eax, [r9 + Segment.type]
    cmp eax, PT.GNU_RELRO
    je .visit
    cmp eax, PT.LOAD
    jne .advance
    mov rdx, [r9 + Segment.fileSize]
    add rdx, rcx
    test byte ptr [r9 + Segment.flags], PF.W
    jz .read_only
    cmp qword ptr [r8 + Loaded.relroEnd], 0
    jne .advance
    jmp .visit
.read_only:
    cmp qword ptr [r8 + Loaded.bias], 0         # at a fixed address vtables need no relocation, so they lie here
    jne .advance
    test byte ptr [r9 + Segment.flags], PF.R
    jz .advance
.visit:
    lea rdi, [rcx + 7]
    and rdi, -8
    mov rsi, rdx
    and rsi, -8
    sub rdx, rcx
    cmp rdx, Limit.SCAN
    ja .advance
    push r9
    push r10
    push qword ptr [r8 + Loaded.start]
    call qword ptr [rsp + 24]
    pop rdi
    push rax
    call find_module                            # the visitor may have put another module into Local.transient
    mov r8, rax
    pop rax
    pop r10
    pop r9
    test eax, eax
    jnz .return
    test r8, r8
    jz .return
.advance:
    add r9, Segment.size
    jmp .next
.return:
    pop rsi
    ret

texts_c_runtime:
    .asciz "libc.so"
    .asciz "libc-2."
    .asciz "libc.musl"
    .asciz "ld-linux"
    .asciz "ld-musl"
    .byte 0
texts_cxx_runtime:
    .asciz "libstdc++.so"
    .asciz "libc++.so"
    .asciz "libc++abi.so"
    .byte 0
