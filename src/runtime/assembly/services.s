# Finding what the run time takes from the C library and the loader. It reads their own symbol tables, past whoever
# interposes them. Each namespace has a C library of its own, and only this module's is sure to be relocated.

# esi = a field of Services  ->  rax = that function or variable
service:
    if r15 == 0, search_service
    mov rax, [r15 + rsi + Header.services]
    test rax, rax
    ret

# The same without a map.
search_service:
    keep r8, r9
    push rsi
    call find_libraries
    pop rsi

# The same from the C library r8 or the loader r9. Without a C library, this module's imports stand in for it.
find_service:
    keep r8, r10
    lea r10, [rip + texts_services]
    lea rax, [rsi + rsi * 2]
    add r10, rax
    if r8 != 0, .from_libc
    address_of rax, Config.imports
    mov rax, [rax + rsi + Imports.services]
    if rax != 0, return
    jmp .from_loader
.from_libc:
    mov rsi, r10
    accept find_symbol
.from_loader:
    mov r8, r9
    if r8 == 0, no
    mov rsi, r10
    jmp find_symbol

# ->  r8 = the loader's entry for the C library of this module's namespace, r9 = glibc's for itself; either may be 0
find_libraries:
    keep rdi
    call first_link
    lea rsi, [rip + texts_services + 3 * Services.findLink]
    call find_definer
    mov r9, r8
    jz .in_first_namespace
    mov rdi, rbx
    call call_outside
    if rax == 0, .in_first_namespace
.previous:
    mov r8, rax
    mov rax, [r8 + Link.previous]
    if rax != 0, .previous
    jmp find_libc
.in_first_namespace:
    call first_link

# r8 = an entry in the loader's list, or 0  ->  r8 = the C library's, from there on. It comes before any plugin's.
find_libc:
    lea rsi, "__ctype_b_loc"

# The same for the first module that defines the name rsi, with rax = its address.
find_definer:
    if r8 == 0, no
    push rsi
    call find_symbol
    pop rsi
    jnz return
    mov r8, [r8 + Link.next]
    jmp find_definer

# ->  r8 = the loader's entry for the program, or 0
first_link:
    address_of rax, Config.imports
    mov r8, [rax + Imports.loaderList]
    mov rax, [rax + Imports.loaderListPointer]
    if rax == 0, .has_list
    mov r8, [rax]
.has_list:
    if r8 == 0, return
    mov r8, [r8 + Link.first]
    ret

texts_services:                                 # in 24 bytes each
    .ascii "dl_iterate_phdr\0\0\0\0\0\0\0\0\0_dl_find_object\0\0\0\0\0\0\0\0\0_dl_find_dso_for_object\0"
    .ascii "secure_getenv\0\0\0\0\0\0\0\0\0\0\0__libc_single_threaded\0\0__libc_stack_end\0"
