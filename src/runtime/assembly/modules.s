# Which module an address belongs to, and what kind of memory it is there.

# rdi = an address  ->  whether it is an aligned word of some module, and all that `locate` says of it
is_readable:
    test dil, 7
    jnz no

# rdi = an address  ->  eax = its Region flags, if it is in a module; rcx to rdx = the region; r8 = the module. Keeps rdi.
locate:
    lea r8, [rbp + Local.transient]
    call region_in
    jnz return
    test r15, r15
    jz .ask_loader
    mov r11, rdi
    shr r11, 12
    mov r10d, r11d
    or r10d, Hinted.TABLE                       # what the page's hint is if it has no record
    and r11d, Hinted.PAGE_MASK
    lea r11, [r15 + r11 * 4 + Hints.pages]
    mov r8d, [r11]
    cmp r8d, r10d
    je .ask_loader
    and r8d, ProcessMap.MASK
    add r8, r15
    push r10
    call region_in
    jnz .found
    cmp rdi, [r15 + Header.lowest]
    jb .found
    cmp rdi, [r15 + Header.highest]
    ja .found
    mov r8, r15
.next:
    call next_record
    jz .unrecorded
    cmp r8, [r15 + Header.permanentEnd]
    jb .look
    cmp byte ptr [r15 + Hints.isExiting], 0     # from then on a plugin may go without leaving
    jne .unrecorded
.look:
    call region_in
    jz .next
    mov r10, r8
    sub r10, r15
    mov [r11], r10d
.found:
    pop r10
    test eax, eax
    ret
.unrecorded:
    pop r10
    mov [r11], r10d
.ask_loader:
    cmp rdi, Address.LOWEST
    jb no
    push rdi
    call ask_loader
    pop rdi
    lea r8, [rbp + Local.transient]

# The same within the module r8 alone. Keeps rdi, r8 and r11.
region_in:
    mov rcx, [r8 + Loaded.extent]
    test rcx, rcx                               # the rest of an empty record may never have been written
    jz no
    mov rax, rdi
    sub rax, [r8 + Loaded.start]
    cmp rax, rcx
    jae no
    mov eax, Region.MAPPED + Region.CONSTANT
    mov rcx, [r8 + Loaded.relroStart]
    mov rdx, [r8 + Loaded.relroEnd]
    cmp rdi, rcx
    jb .by_segment
    cmp rdi, rdx
    jb return
.by_segment:
    before_segments
.next:
    next_load no, .next                         # a gap, where another module may lie
    call segment_bounds
    cmp rdi, rcx
    jb .next
    cmp rdi, rdx
    jae .next
    test byte ptr [r9 + Segment.flags], PF.X
    jz .by_writability
    or eax, Region.CODE
.by_writability:
    test byte ptr [r9 + Segment.flags], PF.W
    jz yes
    cmp qword ptr [r8 + Loaded.relroEnd], 0     # without RELRO its constants are among its data, but never in its .bss
    jnz .writable
    mov rsi, rcx
    add rsi, [r9 + Segment.fileSize]
    cmp rdi, rsi
    jb yes
.writable:
    and eax, Region.MAPPED + Region.CODE
    ret

# r8 = a module, esi = a type of segment  ->  whether it has one; r9 = its program header; rcx to rdx = the memory that
# it covers, or 0. Changes nothing else.
find_segment:
    imul r9, qword ptr [r8 + Loaded.segmentCount], Segment.size
    add r9, [r8 + Loaded.segments]
    xor ecx, ecx
.next:
    sub r9, Segment.size
    cmp r9, [r8 + Loaded.segments]
    jae .compare
    xor edx, edx
    ret
.compare:
    cmp esi, [r9 + Segment.type]
    jne .next

# r8 = a module, r9 = one of its program headers  ->  rcx to rdx = the memory that it covers. Changes nothing else.
segment_bounds:
    mov rcx, [r9 + Segment.address]
    add rcx, [r8 + Loaded.bias]
    mov rdx, [r9 + Segment.memorySize]
    add rdx, rcx
    ret

describe_transient:
    lea r8, [rbp + Local.transient]

# r8 = a Loaded to fill, rdi = a dl_phdr_info. Keeps r8.
describe_module:
    endbr64
    mov ecx, Loaded.size
.clear:
    mov qword ptr [r8 + rcx - 8], 0
    sub ecx, 8
    jnz .clear
    mov rax, [rdi + ModuleInfo.bias]
    mov [r8 + Loaded.bias], rax
    mov rax, [rdi + ModuleInfo.path]
    mov [r8 + Loaded.path], rax
    mov r9, [rdi + ModuleInfo.segments]
    mov [r8 + Loaded.segments], r9
    movzx r10d, word ptr [rdi + ModuleInfo.segmentCount]
    mov [r8 + Loaded.segmentCount], r10
    xor r11d, r11d                              # the flags of the loadable segments so far
    sub r9, Segment.size
.next:
    add r9, Segment.size
    sub r10, 1
    jb return
    cmp dword ptr [r9 + Segment.type], PT.GNU_RELRO
    je .relro
    cmp dword ptr [r9 + Segment.type], PT.DYNAMIC
    ja .next
    call segment_bounds
    cmp dword ptr [r9 + Segment.type], PT.LOAD
    jb .next
    je .load
    mov [r8 + Loaded.dynamic], rcx
    jmp .next
.relro:
    call segment_bounds
    mov [r8 + Loaded.relroStart], rcx
    mov [r8 + Loaded.relroEnd], rdx
    jmp .next
.load:
    test r11d, r11d
    jnz .not_first
    mov [r8 + Loaded.start], rcx
.not_first:
    sub rdx, [r8 + Loaded.start]
    mov [r8 + Loaded.extent], rdx
    or r11d, [r9 + Segment.flags]
    cmp dword ptr [r9 + Segment.flags], PF.R    # a Config starts a read-only segment that follows the data
    jne .next
    test r11d, PF.W
    jz .next
    cmp qword ptr [r9 + Segment.fileSize], Config.size
    jb .next
    mov rax, [rbx + Config.magic]
    cmp rax, [rcx]
    jne .next
    mov [r8 + Loaded.config], rcx
    jmp .next

# Copies the Loaded r8 to rdi, a word at a time and in order. Changes only rax and rcx.
copy_record:
    xor ecx, ecx
.next:
    mov rax, [r8 + rcx]
    mov [rdi + rcx], rax
    add ecx, 8
    cmp ecx, Loaded.size
    jb .next
    ret

# r8 = the map, or a record in it  ->  whether another has ever been filled; r8 = the next. Changes nothing else.
next_record:
    add r8, ProcessMap.RECORD
    cmp r8, [r15 + Header.permanentEnd]
    jb .exists
    add r8, Address.PAGE - 1
    and r8, -Address.PAGE
    sub r8, r15
    cmp r8, ProcessMap.SIZE
    lea r8, [r8 + r15]
    je return
    cmp qword ptr [r8 + Loaded.segments], 0
.exists:
    ret
