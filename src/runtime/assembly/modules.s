# Which module an address belongs to, and what kind of memory it is there.

# rdi = an address  ->  eax = its Region flags, if it is an aligned word of the module r8; rcx to rdx = the region
is_readable:
    if dil & 7, no

# The same for any address.
locate:
    if r15 == 0, .unrecorded
    if rdi < [r15 + Header.lowest], no
    if rdi > [r15 + Header.highest], no
    accept find_record
.unrecorded:
    lea r8, [rbp + Local.transient]
    accept region_in
    if rdi < Address.LOWEST, no
    call ask_loader

# rdi = an address, r8 = a module  ->  eax = its Region flags there; rcx to rdx = the region; rsi = the program header,
# unless it is in RELRO
region_in:
    mov rcx, [r8 + Loaded.extent]
    if rcx == 0, no                             # the rest of an empty record may never have been written
    mov rax, rdi
    sub rax, [r8 + Loaded.start]
    if rax >= rcx, no
    mov eax, Region.MAPPED + Region.IN_FILE + Region.CONSTANT
    mov rcx, [r8 + Loaded.relroStart]
    mov rdx, [r8 + Loaded.relroEnd]
    if rdi < rcx, .by_segment
    if rdi < rdx, return
.by_segment:
    before_segments
    mov rdx, rdi
    sub rdx, [r8 + Loaded.bias]
.next:
    add rsi, Segment.size
    if rsi >= [r8 + Loaded.segmentsEnd], no     # a gap, where another module may lie
    mov rax, rdx
    sub rax, [rsi + Segment.address]
    if rax >= [rsi + Segment.memorySize], .next
    if dword ptr [rsi + Segment.type] != PT.LOAD, .next
    segment_bounds
    cmp rax, [rsi + Segment.fileSize]
    mov eax, Region.MAPPED
    jae .by_execution
    or eax, Region.IN_FILE
    unless byte ptr [rsi + Segment.flags] & PF.W, .constant
    if qword ptr [r8 + Loaded.relroEnd] != 0, .by_execution  # without RELRO its constants are among its data
.constant:
    or eax, Region.CONSTANT
.by_execution:
    unless byte ptr [rsi + Segment.flags] & PF.X, yes
    or eax, Region.CODE
    ret

# rdi = an address  ->  eax = its Region flags, if the map knows its module; rcx to rdx = the region; r8 = the record
find_record:
    keep r10, r11
    mov r11, rdi
    shr r11, 12
    mov r10d, r11d
    or r10d, Hinted.NO_RECORD                   # what the page's hint is to be
    and r11d, Hinted.PAGE_MASK
    mov r8d, [r15 + r11 * 4 + Hints.pages]
    if r8d == r10d, no
    and r8d, ProcessMap.MASK
    add r8, r15
    accept region_in
    mov r8, r15
.next:
    add r8, ProcessMap.RECORD
    if r8 < [r15 + Header.permanentEnd], .look
    if qword ptr [r8 + Loaded.segments] == 0, .done  # the last record is never filled
    if byte ptr [r15 + Hints.arePluginsStale] != 0, .done
.look:
    call region_in
    jz .next
    mov r10, r8
    sub r10, r15
.done:
    mov [r15 + r11 * 4 + Hints.pages], r10d
    test eax, eax
    ret

# r8 = a module, eax = a type of segment  ->  whether it has one; rcx to rdx = the memory that it covers
find_segment:
    mov rsi, [r8 + Loaded.segmentsEnd]
.previous:
    sub rsi, Segment.size
    if rsi < [r8 + Loaded.segments], no
    if eax != [rsi + Segment.type], .previous
    segment_bounds
    ret

# rdi = a dl_phdr_info  ->  r8 = Local.transient, which describes it
describe_transient:
    endbr64
    lea r8, [rbp + Local.transient]
    mov qword ptr [rbp + Local.link], 0

# rdi = a dl_phdr_info, r8 = a Loaded to fill
describe_module:
    mov rsi, r8
    mov ecx, Loaded.size
    call clear
    mov rax, [rdi + ModuleInfo.bias]
    mov [r8 + Loaded.bias], rax
    mov rax, [rdi + ModuleInfo.path]
    mov [r8 + Loaded.path], rax
    mov rsi, [rdi + ModuleInfo.segments]
    mov [r8 + Loaded.segments], rsi
    movzx eax, word ptr [rdi + ModuleInfo.segmentCount]
    imul eax, eax, Segment.size
    add rax, rsi
    mov [r8 + Loaded.segmentsEnd], rax
    xor eax, eax                                # the flags of the loadable segments so far
    sub rsi, Segment.size
.next:
    add rsi, Segment.size
    if rsi >= [r8 + Loaded.segmentsEnd], return
    segment_bounds
    if dword ptr [rsi + Segment.type] == PT.LOAD, .load
    if dword ptr [rsi + Segment.type] == PT.DYNAMIC, .dynamic
    if dword ptr [rsi + Segment.type] != PT.GNU_RELRO, .next
    mov [r8 + Loaded.relroStart], rcx
    mov [r8 + Loaded.relroEnd], rdx
    jmp .next
.dynamic:
    mov [r8 + Loaded.dynamic], rcx
    jmp .next
.load:
    if eax != 0, .not_first
    mov [r8 + Loaded.start], rcx
.not_first:
    sub rdx, [r8 + Loaded.start]
    mov [r8 + Loaded.extent], rdx
    or eax, [rsi + Segment.flags]
    if dword ptr [rsi + Segment.flags] != PF.R, .next  # a Config starts a read-only segment that follows the data
    unless eax & PF.W, .next
    if qword ptr [rsi + Segment.fileSize] < Config.size, .next
    mov rdx, [rbx + Config.magic]
    if rdx != [rcx], .next
    mov [r8 + Loaded.config], rcx
    jmp .next

# Copies the Loaded r8 to rsi, a word at a time and in order.
copy_record:
    xor ecx, ecx
.next:
    mov rax, [r8 + rcx]
    mov [rsi + rcx], rax
    add ecx, 8
    if ecx < Loaded.size, .next
    ret
