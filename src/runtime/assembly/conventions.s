# The conventions of all the run time's files. test/runtime/convention.test.ts holds the code to them.
#
# Checks run in signal handlers, after fork and before libc is ready. So a check that passes makes no system call,
# writes nothing but its own stack and hints, and touches no vector register unless it has saved them all.
#
#   rbx = this module's Config     r15 = the map, or 0 if it has none     rbp = the entry point's frame
#   r12 = the vptr, r13 = the Check, while a check runs
#   rdi = the address that a routine is about, r8 = its module; other arguments are named in the routine's heading
#
# A routine may change rax, rcx, rdx, rsi, and the results that its heading names after `->`. It keeps all the rest.
# One that answers a question, or seeks something, returns rax = 0 with ZF set for "no", and ZF clear otherwise.
# A heading that starts with "The same" has the results of the one before it.
# Only entry points have frames, so that one unwind rule covers all other code.
#
# preprocessor.ts adds these to the assembler's language:
#   if a < b, label  compares, unsigned, and jumps; likewise with ==, !=, <=, > and >=
#   if a & b, label  tests bits, and jumps if any is set; `unless` jumps if none is
#   keep a, b        saves registers until the routine returns, by whichever way
#   push a, b        takes several operands, from left to right, as does `pop`
#   .label           belongs to the routine above it
#   Local.x          is field x of the Frame, from rbp
#   "text"           as an operand is the memory that holds the text

# These three call a routine. The caller returns "no" if it says no, "yes" if it says yes, or "no" if it says yes.
.macro require routine
    call \routine
    jz no
.endm

.macro accept routine
    call \routine
    jnz return
.endm

.macro reject routine
    call \routine
    jnz no
.endm

# The tables hold addresses as distances from their Config. These read one, from any place or from a field of the Config.
.macro address_at register, place, config=rbx
    movsxd \register, dword ptr [\place]
    add \register, \config
.endm

.macro address_of register, field, config=rbx
    address_at \register, \config + \field, \config
.endm

# Sets rcx to rdx to the memory that the program header rsi of the module r8 covers.
.macro segment_bounds
    mov rcx, [rsi + Segment.address]
    add rcx, [r8 + Loaded.bias]
    mov rdx, [rsi + Segment.memorySize]
    add rdx, rcx
.endm

# These two make a loop over the loadable segments of the module r8, with each header in rsi, and its bounds.
.macro before_segments
    mov rsi, [r8 + Loaded.segments]
    sub rsi, Segment.size
.endm

.macro next_load done, again
    add rsi, Segment.size
    if rsi >= [r8 + Loaded.segmentsEnd], \done
    if dword ptr [rsi + Segment.type] != PT.LOAD, \again
    segment_bounds
.endm

# Calls a routine with a copy of the module r8, which the loader's next answer cannot replace.
.macro call_on_copy routine
    sub rsp, Loaded.size
    mov rsi, rsp
    call copy_record
    mov r8, rsp
    call \routine
    lea rsp, [rsp + Loaded.size]
.endm

.macro system number
    mov eax, \number
    call enter_kernel
.endm

# Lines are composed on the stack. r14 = where the next character goes; Local.lineEnd = where the room ends.
.macro begin_line
    push r14, qword ptr [rbp + Local.lineEnd]
    sub rsp, Limit.LINE
    mov r14, rsp
    lea rax, [rsp + Limit.LINE - 1]             # there is always room for the last byte
    mov [rbp + Local.lineEnd], rax
.endm

.macro say text
    lea rsi, \text
    call append_text
.endm

# Leaves the line in rsi and its length in rdx.
.macro finish_line last=10
    mov byte ptr [r14], \last
    mov rsi, rsp
    lea rdx, [r14 + 1]
    sub rdx, rsi
.endm

.macro drop_line
    lea rsp, [rsp + Limit.LINE]
    pop qword ptr [rbp + Local.lineEnd], r14
.endm
