# What the init routine adds to its own module's tables, as it depends on where things are loaded.

# shadow.ts describes it.
fill_shadow:
    keep rdi, r8, r9, r10, r11
    lea rsi, [rbx + Config.shadowPoints]
    require open_table
    address_of r8, Config.shadow
    mov r9d, [rbx + Config.shadowPlaneSize]
    mov r10, 0x0101010101010101
    imul r10, r10, ShadowWord.FILLER_BYTE
    mov ecx, [rbx + Config.shadowNullWords]
.next_null:                                     # a null vptr must not find itself
    lea rdi, [r8 + rcx * 8 - 8]
    mov [rdi], r10
    mov [rdi + r9], r10
    dec ecx
    jnz .next_null
.next:
    address_at rax, rsi + ShadowPoint.address
    movzx edi, ax
    add rdi, r8
    lea r11, [rdi + r9]
    mov rcx, [rsi + ShadowPoint.lowSets]
    mov [rdi - 8], rcx
    mov ecx, [rsi + ShadowPoint.slotCount]
    rep stosq qword ptr [rdi], rax
    mov [rdi], r10
    mov ecx, [rsi + ShadowPoint.positions]
.next_position:
    add r11, 8
    shr ecx, 1
    jnc .passed
    mov [r11 - 8], rax
    mov [r11], r10
.passed:
    jnz .next_position
    add rsi, ShadowPoint.size
    dec edx
    jnz .next
    ret

# ancestries.ts describes them.
note_ancestries:
    keep rdi, r9, r10
    lea rsi, [rbx + Config.ancestries]
    call open_table
    lea r9, [rsi - Ancestry.size]
    mov r10d, edx
.next:
    sub r10d, 1
    jb return
    add r9, Ancestry.size
    movsxd rsi, dword ptr [r9 + Ancestry.place]
    mov rsi, [rbx + rsi]
    mov edx, [r9 + Ancestry.offset]
    address_at rcx, r9 + Ancestry.keys
    xor edi, edi
    call note_classes
    jmp .next
